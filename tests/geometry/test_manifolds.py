import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import (
    adjoint,
    assert_solved,
    composite,
    gaussian,
    nearest_point_problem,
    norm,
    orthonormal,
    seeded_point,
    soft,
    solve,
)
from pymanopt import manifolds as m
from pymanopt.manifolds.manifold import Manifold

from pymanopt_aradmm import CompositeProblem, terms
from pymanopt_aradmm._geometry import geometry_of

SPAN = np.random.default_rng(1).standard_normal((6, 3))


class Circles(Manifold):
    """A user's manifold: matrices whose rows have length 2, with only the required methods."""

    def __init__(self):
        super().__init__("circles", 5)

    def inner_product(self, point, a, b):
        return np.sum(a * b)

    def norm(self, point, v):
        return np.sqrt(self.inner_product(point, v, v))

    def projection(self, point, v):
        return v - point * np.sum(point * v, axis=1, keepdims=True) / 4

    def retraction(self, point, v):
        return 2 * (point + v) / norm(point + v, axis=1, keepdims=True)

    def random_point(self):
        return self.retraction(np.random.standard_normal((5, 2)), 0)  # noqa: NPY002

    def random_tangent_vector(self, point):
        return self.projection(point, self.random_point())

    def zero_vector(self, point):
        return np.zeros((5, 2))


EMBEDDED = [
    m.Sphere(6),
    m.Sphere(3, 2, 2),
    m.SphereSubspaceIntersection(SPAN),
    m.SphereSubspaceComplementIntersection(SPAN),
    m.Oblique(4, 3),
    m.Stiefel(5, 1),
    m.Stiefel(5, 2),
    m.Stiefel(5, 2, k=3),
    m.Stiefel(5, 2, retraction="polar"),
    m.ComplexCircle(5),
    m.SpecialOrthogonalGroup(3),
    m.SpecialOrthogonalGroup(3, k=2),
    m.UnitaryGroup(3),
    m.UnitaryGroup(2, k=2, retraction="polar"),
    m.Euclidean(3, 2),
    m.ComplexEuclidean(4),
    m.Symmetric(3),
    m.Symmetric(3, k=2),
    m.SkewSymmetric(3),
    m.SkewSymmetric(3, k=2),
    Circles(),
]


@pytest.mark.parametrize("manifold", EMBEDDED, ids=str)
def test_a_robust_fit_finds_the_planted_point(manifold, rng):
    """The pull of f is weaker than the kink of h, so the planted point is the exact minimiser."""
    planted = seeded_point(manifold, 1)
    pull = gaussian(rng, planted.shape, np.iscomplexobj(planted))
    pull *= 0.5 / norm(pull)
    term = terms.Shifted(terms.L2(), planted)
    problem = composite(manifold, lambda x: np.vdot(pull, x).real, lambda x: pull, nonsmooth=term)
    result = solve(problem, seeded_point(manifold, 2))
    assert result.converged
    np.testing.assert_allclose(result.point, planted, atol=1e-5)


def test_l1_on_circles_normalises_each_soft_thresholded_row(rng):
    target = 1 + rng.random((5, 2)) * [3, -1]
    result = solve(nearest_point_problem(Circles(), target, nonsmooth=terms.L1(0.6)))
    np.testing.assert_allclose(result.point, Circles().retraction(soft(target, 0.6), 0), atol=1e-5)


@pytest.mark.parametrize(
    "manifold", [m.Grassmann(6, 2), m.Grassmann(6, 2, k=2), m.ComplexGrassmann(6, 2)], ids=str
)
def test_l21_on_a_grassmannian_picks_coordinate_axes(manifold):
    """Σ wᵢ‖rowᵢ‖ ≥ Σ wᵢ‖rowᵢ‖², which is least on the axes of the two smallest weights."""
    problem = CompositeProblem(manifold, nonsmooth=terms.L21([5, 0.1, 6, 0.2, 7, 8]))
    result = solve(problem, seeded_point(manifold, 0))
    assert result.converged
    assert abs(result.point @ adjoint(result.point) - np.diag([0, 1, 0, 1, 0, 0])).max() < 1e-5


@pytest.mark.parametrize("manifold", [m.PSDFixedRank(4, 2), m.PSDFixedRankComplex(4, 2)], ids=str)
def test_l21_on_psd_factors_gives_the_known_row_lengths(manifold):
    """A row's length minimises (r² − c)² / 4 + 0.375 r: 1.5 for c = 2.5, and 0 for c < 0."""
    c = np.array([[2.5], [-1], [2.5], [2.5]])

    def excess(x):
        return norm(x, axis=1, keepdims=True) ** 2 - c

    problem = composite(
        manifold,
        lambda x: norm(excess(x)) ** 2 / 4,
        lambda x: excess(x) * x,
        nonsmooth=terms.L21(0.375),
    )
    start = seeded_point(manifold, 0)
    result = solve(problem, start / norm(start, axis=1, keepdims=True))
    np.testing.assert_allclose(norm(result.point, axis=1), [1.5, 0, 1.5, 1.5], atol=1e-5)


def test_differences_of_rows_vanish_on_the_elliptope():
    manifold = m.Elliptope(5, 3)
    problem = CompositeProblem(
        manifold, nonsmooth=terms.L21(), linear_map=np.diff(np.eye(5), axis=0)
    )
    result = solve(problem, seeded_point(manifold, 0))
    assert result.converged
    np.testing.assert_allclose(result.point @ result.point.T, 1, atol=1e-6)


@pytest.mark.parametrize("gradient", ["autograd", "riemannian"])
def test_each_term_applies_to_its_factor_of_a_product(rng, gradient):
    manifold = m.Product([m.Sphere(6), m.SpecialOrthogonalGroup(3), m.ComplexEuclidean(4)])
    a, b = 2 * rng.standard_normal(6), seeded_point(manifold.manifolds[1], 3)
    c = gaussian(rng, 4, is_complex=True)

    @pymanopt.function.autograd(manifold)
    def cost(x, y, z):
        return (anp.sum((x - a) ** 2) + anp.sum((y - b) ** 2) + anp.sum(anp.abs(z - c) ** 2)) / 2

    @pymanopt.function.numpy(manifold)
    def riemannian(*point):
        return list(manifold.projection(point, [point[0] - a, point[1] - b, point[2] - c]))

    problem = CompositeProblem(
        manifold,
        cost,
        nonsmooth=[terms.L1(0.5), terms.L1(0.7)],
        factor=[0, 2],
        riemannian_gradient=riemannian if gradient == "riemannian" else None,
    )
    result = solve(problem, seeded_point(manifold, 0))
    assert result.converged
    expected = soft(a, 0.5) / norm(soft(a, 0.5)), b, soft(c, 0.7)
    for part, known in zip(result.point, expected, strict=True):
        np.testing.assert_allclose(part, known, atol=1e-4)
    assert problem.cost(result.point) == pytest.approx(result.cost)


@pytest.mark.parametrize("factor", [None, 2, -1])
def test_a_product_needs_a_valid_factor(factor):
    with pytest.raises(ValueError, match="factor"):
        CompositeProblem(m.Product([m.Sphere(2)] * 2), nonsmooth=terms.L1(), factor=factor)


@pytest.mark.parametrize("term", [terms.L1(), terms.NonNegative(), terms.LInf()], ids=repr)
@pytest.mark.parametrize(
    "manifold", [m.Grassmann(5, 2), m.Elliptope(5, 2), m.PSDFixedRank(5, 2)], ids=str
)
def test_a_quotient_refuses_a_term_that_is_not_invariant(manifold, term):
    with pytest.raises(ValueError, match=r"not defined on .*Stiefel"):
        CompositeProblem(manifold, nonsmooth=term)


class Stretched(Circles):
    def inner_product(self, point, a, b):
        return np.sum([1, 9] * a * b)

    def euclidean_to_riemannian_gradient(self, point, gradient):
        along = self.projection(point, point[:, ::-1] * [-1, 1])
        share = np.sum(gradient * along, axis=1) / np.sum([1, 9] * along**2, axis=1)
        return along * share[:, None]


class Unfinished(Circles):
    inner_product = Stretched.inner_product


def test_a_metric_of_the_users_keeps_the_answer(rng):
    manifold, target = Stretched(), 1 + rng.random((5, 2)) * [3, -1]
    problem = nearest_point_problem(manifold, target, nonsmooth=terms.L1(0.6))
    result = solve(problem, seeded_point(manifold, 0), max_iterations=1500)
    assert_solved(result, manifold.retraction(soft(target, 0.6), 0))


@pytest.mark.filterwarnings("error")
def test_a_metric_of_the_users_measures_stationarity(rng):
    manifold, target = Stretched(), 1 + rng.random((5, 2)) * [3, -1]
    problem = nearest_point_problem(manifold, target, nonsmooth=terms.L1(0.6))
    early = solve(problem, seeded_point(manifold, 0), max_iterations=2)
    force = early.point - target - early.multiplier
    gradient = manifold.euclidean_to_riemannian_gradient(early.point, force)
    assert early.gradient_norm == pytest.approx(manifold.norm(early.point, gradient))


def test_a_metric_without_its_gradient_names_the_missing_method():
    with pytest.raises((NotImplementedError, ValueError), match="euclidean_to_riemannian_gradient"):
        solve(nearest_point_problem(Unfinished(), np.ones((5, 2)), nonsmooth=terms.L1()))


@given(st.sampled_from(["qr", "polar"]), st.integers(1, 5), st.floats(-8, 8), st.integers(0, 99))
def test_the_fast_retraction_is_pymanopts_at_any_length(retraction, p, exponent, seed):
    manifold, rng = m.Stiefel(8, p, retraction=retraction), np.random.default_rng(seed)
    x = orthonormal(rng, 8, p)
    step = 10**exponent * manifold.projection(x, np.outer(rng.random(8), rng.random(p)))
    moved = geometry_of(manifold).retract(x, step)
    np.testing.assert_allclose(moved, manifold.retraction(x, step), atol=1e-13)
    np.testing.assert_allclose(moved.T @ moved, np.eye(p), atol=1e-13)
