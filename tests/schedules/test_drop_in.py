import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from oracles import seeded_point, solve
from pymanopt import manifolds as m
from pymanopt import optimizers
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

from pymanopt_aradmm import ARADMM, PaperSchedule, Status

SPAN = np.random.default_rng(1).standard_normal((6, 3))
QUOTIENTS = (m.Grassmann, m.ComplexGrassmann, m.Elliptope, m.PSDFixedRank, m.PSDFixedRankComplex)
MANIFOLDS = [
    m.ComplexCircle(6),
    m.ComplexEuclidean(4, 2),
    m.ComplexGrassmann(6, 2),
    m.Elliptope(6, 3),
    m.Euclidean(7),
    m.FixedRankEmbedded(6, 5, 2),
    m.Grassmann(7, 2),
    m.HermitianPositiveDefinite(3),
    m.Oblique(5, 3),
    m.PoincareBall(4),
    m.PoincareBall(3, k=2),
    m.Positive(3, 2),
    m.Product([m.Sphere(4), m.UnitaryGroup(2), m.SymmetricPositiveDefinite(2)]),
    m.Product([m.FixedRankEmbedded(4, 3, 1), m.Euclidean(2)]),
    m.PSDFixedRank(5, 2),
    m.PSDFixedRankComplex(5, 2),
    m.SkewSymmetric(4),
    m.SpecialHermitianPositiveDefinite(3),
    m.SpecialOrthogonalGroup(4),
    m.SpecialOrthogonalGroup(3, k=2),
    m.Sphere(8),
    m.SphereSubspaceComplementIntersection(SPAN),
    m.SphereSubspaceIntersection(SPAN),
    m.Stiefel(7, 3),
    m.Stiefel(4, 2, k=2),
    m.Symmetric(4),
    m.SymmetricPositiveDefinite(3),
    m.SymmetricPositiveDefinite(2, k=2),
    m.UnitaryGroup(3),
]


def inner_point(manifold, seed):
    """Near the rim of the ball every gradient is tiny, and Pymanopt's own optimizers stop there."""
    point = seeded_point(manifold, seed)
    return 0.7 * point if isinstance(manifold, m.PoincareBall) else point


def planted_problem(manifold):
    """A weighted distance to a point of the manifold, so the minimum is 0."""
    is_product = isinstance(manifold, m.Product)
    factors = manifold.manifolds if is_product else [manifold]

    def ambient(arrays):
        arrays = list(arrays)
        for factor in factors:
            x = arrays.pop(0)
            if isinstance(factor, m.FixedRankEmbedded):
                x = (x * arrays.pop(0)) @ arrays.pop(0)
            yield x @ anp.conj(x.T) if isinstance(factor, QUOTIENTS) else x

    point = inner_point(manifold, 1)
    parts = point if is_product else [point]
    targets = list(ambient(a for p in parts for a in (p if isinstance(p, tuple) else [p])))

    @pymanopt.function.autograd(manifold)
    def cost(*arrays):
        misses = [anp.ravel(x - t) for x, t in zip(ambient(arrays), targets, strict=True)]
        return sum(anp.sum(np.linspace(1, 3, len(e)) * anp.real(e * anp.conj(e))) for e in misses)

    return pymanopt.Problem(manifold, cost)


@pytest.mark.parametrize("seed", [2, 3, 5])
@pytest.mark.parametrize("manifold", MANIFOLDS, ids=lambda manifold: str(manifold)[:45])
def test_it_reaches_the_minimum_on_every_manifold(manifold, seed):
    result = solve(planted_problem(manifold), inner_point(manifold, seed))
    assert result.converged
    assert result.gradient_norm <= 1e-6
    assert result.cost < 1e-9
    assert result.kkt is None


@pytest.mark.parametrize(
    "manifold", [m.Sphere(60), m.Grassmann(60, 3), m.Stiefel(60, 3), m.Oblique(60, 3)], ids=str
)
def test_it_needs_no_more_gradients_than_conjugate_gradients(manifold, rng):
    matrix = rng.standard_normal((60, 60))
    matrix, calls, function = matrix + matrix.T, [], pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        function(lambda x: np.sum(x * (matrix @ x))),
        euclidean_gradient=function(lambda x: calls.append(None) or 2 * matrix @ x),
    )
    start = seeded_point(manifold, 0)
    theirs = optimizers.ConjugateGradient(verbosity=0).run(problem, initial_point=start)
    budget = len(calls)
    ours = solve(problem, start)
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-8)
    assert ours.gradient_evaluations == len(calls) - budget <= budget


def test_a_preconditioner_is_used():
    manifold, curvatures = m.Euclidean(30), np.logspace(0, 6, 30)
    cost = pymanopt.function.autograd(manifold)(lambda x: anp.sum(curvatures * x**2))
    problem = pymanopt.Problem(manifold, cost, preconditioner=lambda x, v: v / curvatures)
    result = solve(problem, np.ones(30))
    assert result.converged
    assert result.iterations < 10


def test_a_riemannian_gradient_on_a_product_may_be_a_plain_list():
    manifold = m.Product([m.Euclidean(2), m.Euclidean(3)])
    function = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        function(lambda x, y: x @ x + (y - 1) @ (y - 1)),
        riemannian_gradient=function(lambda x, y: [2 * x, 2 * (y - 1)]),
    )
    np.testing.assert_allclose(np.concatenate(solve(problem).point), [0, 0, 1, 1, 1], atol=1e-6)


def test_min_gradient_norm_decides_a_plain_run():
    problem, start = planted_problem(m.Sphere(8)), seeded_point(m.Sphere(8), 2)
    assert 1e-6 < solve(problem, start, min_gradient_norm=1e-2).gradient_norm <= 1e-2
    assert solve(problem, start, min_gradient_norm=1e-12).gradient_norm <= 1e-12


def test_a_wrong_gradient_is_not_called_converged():
    function = pymanopt.function.numpy(m.Euclidean(3))
    problem = pymanopt.Problem(
        m.Euclidean(3), function(lambda x: x @ x), euclidean_gradient=function(lambda x: -x - 1)
    )
    assert solve(problem, np.ones(3)).status is Status.STALLED


@pytest.mark.parametrize(
    ("manifold", "start"),
    [
        (m.Sphere(2), [1, 1]),
        (m.SymmetricPositiveDefinite(2), [[1, 2], [2, 1]]),
        (m.Positive(1, 2), [[1, -1]]),
        (m.PoincareBall(2), [1, 1]),
        (m.FixedRankEmbedded(2, 2, 1), ([[1], [1]], [1], [[1, 0]])),
    ],
    ids=str,
)
def test_a_start_off_the_manifold_is_refused(manifold, start):
    with pytest.raises(ValueError, match="initial_point is not on the manifold"):
        solve(planted_problem(manifold), start)


def test_a_schedule_makes_no_sense_without_a_term():
    with pytest.raises(ValueError, match="schedule has no meaning"):
        solve(planted_problem(m.Sphere(3)), schedule=PaperSchedule())


def test_it_is_a_pymanopt_optimizer(problem, start):
    assert isinstance(ARADMM(), Optimizer)
    assert isinstance(solve(problem, start), OptimizerResult)


@pytest.mark.parametrize("name", ["SteepestDescent", "ConjugateGradient", "TrustRegions"])
def test_a_gradient_based_optimizer_refuses_a_composite_problem(problem, name):
    with pytest.raises(TypeError, match="ARADMM"):
        getattr(optimizers, name)(verbosity=0).run(problem)
