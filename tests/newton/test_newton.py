"""The parts of the second-order step, against dense linear algebra and differences."""

import numpy as np
import pytest
from oracles import gaussian, nearest_point_problem, norm, seeded_point, solve, tangent
from pymanopt import manifolds as m

from pymanopt_aradmm import linear_maps, terms
from pymanopt_aradmm._geometry import geometry_of
from pymanopt_aradmm._linalg import factors

STACKS = [
    m.Stiefel(4, 2, k=3),
    m.Stiefel(3, 1, k=2, retraction="polar"),
    m.SpecialOrthogonalGroup(3, k=4),
    m.SpecialOrthogonalGroup(2, retraction="polar"),
]


@pytest.mark.parametrize("manifold", [*STACKS, m.UnitaryGroup(3, k=2)], ids=str)
def test_the_batched_geometry_is_pymanopts(manifold, rng):
    x, geometry = seeded_point(manifold, 0), geometry_of(manifold)
    ambient = gaussian(rng, x.shape, np.iscomplexobj(x))
    step = tangent(manifold, x, ambient)
    np.testing.assert_allclose(geometry.project(x, ambient), step, atol=1e-13)
    theirs = step if isinstance(manifold, m.Stiefel) else x.swapaxes(-1, -2).conj() @ step
    np.testing.assert_allclose(
        geometry.retract(x, step), manifold.retraction(x, theirs), atol=1e-12
    )


def labels_of(term, shape):
    inner = getattr(term, "term", term)
    if not isinstance(inner, terms.L21):
        return None
    return np.repeat([0, 1, 1, 1, 2, 0, 3, 4] if inner is not term else range(8), shape[1])


@pytest.mark.parametrize(
    "term",
    [
        terms.L1(0.7),
        terms.L1(0.7, nonnegative=True),
        terms.ElasticNet(0.7, 0.4),
        terms.Huber(0.7, delta=0.5),
        terms.Hinge(0.7),
        terms.Box(-0.5, 0.5),
        terms.Equal(1),
        terms.L21(0.9),
        terms.TruncatedSquares(0.7, threshold=0.8),
        terms.Shifted(terms.L21([0.5, 2], groups=[[0, 5], [1, 2, 3]]), 0.3),
    ],
    ids=repr,
)
def test_a_terms_curvature_is_the_derivative_of_its_prox(term, rng):
    z, v = rng.standard_normal((2, 8, 2))
    bend, labels = term._bend(z, 1.2), labels_of(term, z.shape)
    along = bend.normal * v
    if labels is not None:
        along = np.bincount(labels, along.ravel())[labels].reshape(z.shape)
    expected = v - (term.prox(z + 1e-7 * v, 1.2) - term.prox(z, 1.2)) / 1e-7
    np.testing.assert_allclose(bend.share * (v - bend.normal * along), expected, atol=1e-5)


def test_above_the_memory_limit_nothing_is_factorised_and_the_answer_stays(rng, monkeypatch):
    noisy = 1 + 0.4 * rng.standard_normal((3, 400))
    noisy /= norm(noisy, axis=0)
    split = {"nonsmooth": terms.L21(0.15), "linear_map": linear_maps.Gradient((20, 20))}
    problem = nearest_point_problem(m.Oblique(3, 400), noisy, **split)
    factored = solve(problem, noisy)
    monkeypatch.setattr(factors, "MOST_NUMBERS", 100)
    monkeypatch.setattr(factors.Ldl, "__call__", None)
    iterated = solve(problem, noisy)
    assert (factored.converged, iterated.converged) == (True, True)
    assert max(factored.iterations, iterated.iterations) < 500
    assert iterated.cost == pytest.approx(factored.cost, rel=1e-6)
