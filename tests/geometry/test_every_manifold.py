"""Every class of manifold that Pymanopt exports takes a term, alone and in a product."""

import functools

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from oracles import gaussian, norm, seeded_point, solve
from pymanopt import manifolds as m

from pymanopt_aradmm import CompositeProblem, terms
from pymanopt_aradmm._geometry import geometry_of

SPAN = np.random.default_rng(1).standard_normal((5, 2))
QUOTIENTS = m.Grassmann, m.ComplexGrassmann, m.Elliptope, m.PSDFixedRank, m.PSDFixedRankComplex
STACKABLE = [
    (m.ComplexGrassmann, 4, 2),
    (m.Grassmann, 4, 2),
    (m.HermitianPositiveDefinite, 3),
    (m.PoincareBall, 3),
    (m.Positive, 3, 2),
    (m.SkewSymmetric, 3),
    (m.SpecialHermitianPositiveDefinite, 3),
    (m.SpecialOrthogonalGroup, 3),
    (m.Stiefel, 4, 2),
    (m.Symmetric, 3),
    (m.SymmetricPositiveDefinite, 3),
    (m.UnitaryGroup, 2),
]
SINGLE = [
    *(kind(*sizes) for kind, *sizes in STACKABLE),
    m.ComplexCircle(4),
    m.ComplexEuclidean(3),
    m.Elliptope(4, 2),
    m.Euclidean(3),
    m.FixedRankEmbedded(5, 4, 2),
    m.Oblique(3, 2),
    m.PSDFixedRank(4, 2),
    m.PSDFixedRankComplex(4, 2),
    m.Sphere(4),
    m.SphereSubspaceComplementIntersection(SPAN),
    m.SphereSubspaceIntersection(SPAN),
]
STACKED = [kind(*sizes, k=2) for kind, *sizes in STACKABLE]


def picture(manifold, *arrays):
    """An array that fixes the point, whatever its basis."""
    if isinstance(manifold, m.FixedRankEmbedded):
        return (arrays[0] * arrays[1]) @ arrays[2]
    (x,) = arrays
    return x @ anp.conj(anp.swapaxes(x, -1, -2)) if isinstance(manifold, QUOTIENTS) else x


def picture_of(manifold, point):
    return picture(manifold, *(point if isinstance(point, tuple | list) else [point]))


def test_the_list_is_complete():
    assert {type(manifold).__name__ for manifold in SINGLE} | {"Product"} == set(m.__all__)


@pytest.mark.parametrize("manifold", SINGLE + STACKED, ids=str)
def test_a_planted_minimiser_is_found(manifold, rng):
    """In the picture the problem is convex, and −∇f is a subgradient at the planted point.

    Half of the entries sit on a kink there, and the others do not.
    """
    planted = picture_of(manifold, seeded_point(manifold, 1))
    z = 0.1 * gaussian(rng, planted.shape, np.iscomplexobj(planted))
    slope = z / np.maximum(abs(z) / 0.07, 1)
    decorate = pymanopt.function.autograd(manifold)
    seen = functools.partial(picture, manifold)
    problem = CompositeProblem(
        manifold,
        decorate(lambda *a: anp.sum(anp.abs(seen(*a) - planted - slope) ** 2) / 2),
        nonsmooth=terms.Shifted(terms.L1(0.07), planted - (z - slope)),
        nonlinear_map=decorate(lambda x: seen(x)) if isinstance(manifold, QUOTIENTS) else None,
    )
    result = solve(problem, seeded_point(manifold, 2), max_iterations=1500)
    found = picture_of(manifold, result.point)
    np.testing.assert_allclose(found, planted, atol=1e-4, err_msg=repr(result))
    assert result.converged


@pytest.mark.parametrize("manifold", SINGLE, ids=str)
def test_a_term_couples_it_with_another_factor(manifold):
    """The picture less a level is to match, and a second term holds the level at 2."""
    product = m.Product([m.Euclidean(1), manifold])
    planted = picture_of(manifold, seeded_point(manifold, 1))
    problem = CompositeProblem(
        product,
        nonsmooth=[terms.Shifted(terms.L2(), planted - 2), terms.Equal(2)],
        nonlinear_map=[
            pymanopt.function.autograd(product)(lambda *a: picture(manifold, *a[1:]) - a[0]),
            None,
        ],
        factor=0,
    )
    result = solve(problem, [np.ones(1), seeded_point(manifold, 2)], max_iterations=100)
    assert norm(picture_of(manifold, result.point[1]) - planted) < 1e-4, result
    assert result.converged


@pytest.mark.parametrize("shape", [(6, 4, 2), (3, 7, 3), (5, 5, 1)])
def test_vectors_of_fixed_rank_are_transported_as_pymanopt_does(shape, rng):
    manifold = m.FixedRankEmbedded(*shape)
    geometry, points = geometry_of(manifold), [seeded_point(manifold, seed) for seed in (0, 1)]
    ends = [geometry.from_user(point) for point in points]
    vectors = [manifold.projection(points[0], rng.standard_normal(shape[:2])) for _ in range(4)]
    rows = np.array([geometry.embed(ends[0], vector) for vector in vectors])
    expected = [geometry.embed(ends[1], manifold.transport(*points, vector)) for vector in vectors]
    np.testing.assert_allclose(geometry.transport(*ends, rows), expected, atol=1e-12)
    np.testing.assert_allclose(geometry.transport(*ends, rows[0]), expected[0], atol=1e-12)
