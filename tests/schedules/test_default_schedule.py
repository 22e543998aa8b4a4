import numpy as np
import pymanopt
import pytest
import scipy.optimize
import scipy.sparse
import scipy.special
from oracles import (
    composite,
    l1_residuals,
    least_absolute_deviations,
    nearest_point_problem,
    norm,
    orthonormal,
    pca_problem,
    seeded_point,
    soft,
    solve,
)
from pymanopt.manifolds import Euclidean, Oblique, Sphere, Stiefel
from random_cases import random_case
from scipy.sparse.linalg import aslinearoperator

from pymanopt_aradmm import ARADMM, CompositeProblem, Status, linear_maps, problems, terms

BOTH_FINISHES = pytest.mark.parametrize("as_operator", [False, True])


@BOTH_FINISHES
def test_the_nearest_point_on_the_sphere_is_the_normalised_soft_threshold(rng, as_operator):
    target, matrix = rng.standard_normal(40), aslinearoperator(np.eye(40)) if as_operator else None
    problem = nearest_point_problem(Sphere(40), target, nonsmooth=terms.L1(0.8), linear_map=matrix)
    result, expected = solve(problem, seeded_point(Sphere(40), 1)), soft(target, 0.8)
    np.testing.assert_allclose(result.point, expected / norm(expected), atol=1e-5)
    assert np.array_equal(result.auxiliary == 0, expected == 0)
    assert result.converged


@BOTH_FINISHES
def test_weight_zero_gives_the_top_eigenvectors(digits, start, as_operator):
    matrix = aslinearoperator(np.eye(64)) if as_operator else None
    result = solve(pca_problem(digits, 6, nonsmooth=terms.L1(0), linear_map=matrix), start)
    top = np.linalg.svd(digits)[2][:6]
    assert result.converged
    np.testing.assert_allclose(result.point @ result.point.T, top.T @ top, atol=1e-4)


@BOTH_FINISHES
@pytest.mark.parametrize("tolerance", [1e-6, 1e-10])
def test_the_certificate_holds_when_recomputed(digits, start, tolerance, as_operator):
    matrix = aslinearoperator(np.eye(64)) if as_operator else None
    problem = pca_problem(digits, 6, nonsmooth=terms.L1(0.2), linear_map=matrix)
    result = solve(problem, start, tolerance=tolerance)
    x = result.point
    _, relative = l1_residuals(problem.manifold, -digits.T @ digits @ x, np.eye(64), 0.2, result)
    assert result.converged
    assert relative.max() <= tolerance
    np.testing.assert_allclose(result.kkt.relative, relative, rtol=1e-3, atol=1e-14)
    np.testing.assert_allclose(x.T @ x, np.eye(6), atol=1e-13)
    assert result.cost == pytest.approx(
        -(norm(digits @ x) ** 2) / 2 + 0.2 * abs(x).sum(), rel=1e-12
    )


def test_no_random_problem_is_certified_wrongly_and_nearly_all_converge():
    converged = []
    for seed in range(400):
        case = random_case(seed)
        result = solve(case.problem, case.start)
        assert np.isfinite(result.cost), case.label
        assert not result.converged or case.error(result) <= 1e-5, case.label
        converged.append(result.converged)
    assert np.mean(converged) >= 0.995


@pytest.mark.parametrize("unit", [2.0**-40, 2.0**40])
def test_the_units_of_the_objective_change_nothing(digits, problem, start, unit):
    scaled = solve(pca_problem(digits * unit**0.5, 6, nonsmooth=terms.L1(0.2 * unit)), start)
    assert np.array_equal(scaled.point, solve(problem, start).point)


def test_a_huge_weight_leaves_one_entry_per_column(digits, start):
    result = solve(pca_problem(digits, 6, nonsmooth=terms.L1(1e4)), start)
    assert result.converged
    assert list(np.count_nonzero(result.auxiliary, axis=0)) == [1] * 6


@pytest.mark.parametrize("n", [1, 5])
def test_a_square_frame_becomes_a_signed_permutation(digits, n):
    problem = pca_problem(digits[:, 10 : 10 + n], n, nonsmooth=terms.L1(0.1))
    result = solve(problem, seeded_point(problem.manifold, 0))
    assert result.converged
    assert result.cost == pytest.approx(n * (0.1 - 0.5), abs=1e-5)


def test_ax_may_vanish_at_the_solution():
    points, normals = problems.make_dpcp_data(100, 0, 10, n_normals=2)
    result = solve(problems.dpcp(points, 2), seeded_point(Stiefel(10, 2), 0))
    assert result.converged
    np.testing.assert_allclose(result.point @ result.point.T, normals @ normals.T, atol=1e-9)


@BOTH_FINISHES
def test_an_optimal_start_is_kept(digits, start, as_operator):
    matrix = aslinearoperator(np.eye(64)) if as_operator else None
    problem = pca_problem(digits, 6, nonsmooth=terms.L1(0.3), linear_map=matrix)
    first = solve(problem, start)
    again = solve(problem, first.point)
    assert again.converged
    assert again.cost <= first.cost + 1e-5


@pytest.mark.parametrize("seed", range(30))
def test_a_warm_start_from_a_converged_result_takes_at_most_five_iterations(seed):
    case = random_case(seed)
    first = solve(case.problem, case.start)
    again = ARADMM(verbosity=0).run(
        case.problem,
        initial_point=first.point,
        initial_auxiliary=first.auxiliary,
        initial_multiplier=first.multiplier,
    )
    assert again.converged
    assert again.iterations <= 5


@pytest.mark.parametrize(
    "term",
    [terms.Box(-0.01, 0.01), terms.Box(-0.1249, 0.1249), terms.L1Ball(1), terms.Simplex()],
    ids=repr,
)
def test_a_constraint_that_misses_the_manifold_ends_promptly(digits, start, term):
    result = solve(pca_problem(digits, 6, nonsmooth=term), start)
    assert result.status is Status.INFEASIBLE
    assert 0 < result.gradient_evaluations < 2000
    assert np.isfinite(result.cost)
    assert np.isfinite(result.multiplier).all()


def test_a_cost_that_pulls_away_from_a_feasible_constraint_does_not_win(rng):
    target = -0.5 - rng.random((6, 2))
    problem = nearest_point_problem(Oblique(6, 2), target, nonsmooth=terms.NonNegative())
    result = solve(problem, seeded_point(Oblique(6, 2), 0))
    assert result.converged
    assert list(np.count_nonzero(result.auxiliary > 1e-5, axis=0)) == [1, 1]


def test_nonnegative_sparse_pca_has_disjoint_supports(digits, start):
    result = solve(pca_problem(digits, 6, nonsmooth=terms.L1(0.1, nonnegative=True)), start)
    assert result.converged
    assert result.auxiliary.min() == 0
    assert np.count_nonzero(result.auxiliary, axis=1).max() == 1
    assert result.gradient_evaluations < 2000


def test_a_tolerance_below_rounding_ends_stalled_at_the_answer(digits, start):
    result = solve(pca_problem(digits, 6, nonsmooth=terms.L1(0.2)), start, tolerance=1e-18)
    assert result.status is Status.STALLED
    assert result.kkt.residual < 1e-9


def test_a_plateau_is_no_stall():
    data = problems.make_sparse_pca_data(200, 200, unit_spectrum=True)
    result = solve(problems.sparse_pca(data, 25, 0.001), seeded_point(Stiefel(200, 25), 0))
    assert result.converged
    assert result.gradient_evaluations < 3000


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("spread", [0, 2])
def test_robust_regression_equals_a_linear_program(rng, form, spread):
    matrix, target = rng.standard_normal((120, 8)), rng.laplace(size=120)
    term, scaled = terms.Shifted(terms.L1(), target), matrix * np.logspace(-spread, spread, 8)
    result = solve(
        CompositeProblem(Euclidean(8), nonsmooth=term, linear_map=form(scaled)), np.zeros(8)
    )
    assert result.converged
    assert result.gradient_evaluations < 500
    assert result.cost == pytest.approx(least_absolute_deviations(matrix, target).fun, rel=1e-5)


def test_a_large_badly_scaled_map_is_preconditioned(rng):
    matrix = rng.standard_normal((900, 150)) * (rng.random((900, 150)) < 0.05)
    target = rng.laplace(size=900)
    scaled = scipy.sparse.csr_array(matrix * np.logspace(-2, 2, 150))
    term = terms.Shifted(terms.Huber(delta=0.5), target)
    result = solve(
        CompositeProblem(Euclidean(150), nonsmooth=term, linear_map=scaled), np.zeros(150)
    )
    expected = scipy.optimize.minimize(
        lambda x: scipy.special.huber(0.5, matrix @ x - target).sum(),
        np.zeros(150),
        jac=lambda x: matrix.T @ (matrix @ x - target).clip(-0.5, 0.5),
        method="L-BFGS-B",
    )
    assert result.cost == pytest.approx(expected.fun, rel=1e-5)
    assert result.gradient_evaluations < 1500


def test_total_variation_equals_its_dual_solution(rng):
    signal = np.repeat(rng.standard_normal(4), 10) + 0.3 * rng.standard_normal(40)
    difference, D = linear_maps.FirstDifference(), np.diff(np.eye(40), axis=0)
    problem = nearest_point_problem(
        Euclidean(40), signal, nonsmooth=terms.L1(), linear_map=difference
    )
    dual = scipy.optimize.lsq_linear(D.T, signal, bounds=(-1, 1), method="bvls").x
    np.testing.assert_allclose(solve(problem, np.zeros(40)).point, signal - D.T @ dual, atol=1e-4)


def test_fused_compressed_modes_converge():
    """This needs the banded metric, and each block's own feasibility to steer the penalty."""
    hamiltonian, split = problems.make_hamiltonian(128), [terms.L1(0.05), terms.L1(0.5)]
    problem = composite(
        Stiefel(128, 4),
        lambda x: np.sum(x * (hamiltonian @ x)),
        lambda x: 2 * (hamiltonian @ x),
        nonsmooth=split,
        linear_map=[None, linear_maps.FirstDifference()],
    )
    assert solve(problem, seeded_point(Stiefel(128, 4), 0), max_iterations=15_000).converged


@pytest.mark.parametrize("order", [1, 2, 3])
def test_trend_filtering_is_short_with_the_banded_metric(rng, order):
    signal, D = np.cumsum(rng.standard_normal(150)), np.diff(np.eye(150), order, axis=0)
    split = {"nonsmooth": terms.L1(5), "linear_map": scipy.sparse.csr_array(D)}
    result = solve(nearest_point_problem(Euclidean(150), signal, **split), signal)
    dual = scipy.optimize.lsq_linear(D.T, signal, bounds=(-5, 5), method="bvls", max_iter=5000).x
    np.testing.assert_allclose(result.point, signal - D.T @ dual, atol=1e-2)
    assert result.converged
    assert result.iterations < 1000


def test_a_steep_cost_on_a_linear_space_does_not_overflow():
    problem = composite(
        Euclidean(3),
        lambda x: np.sum(np.exp(x) - 1e4 * x),
        lambda x: np.exp(x) - 1e4,
        nonsmooth=terms.L1(),
    )
    np.testing.assert_allclose(solve(problem, np.zeros(3)).point, np.log(1e4 - 1), rtol=1e-5)


def test_the_curvature_at_a_far_start_does_not_loosen_the_certificate():
    problem = composite(
        Euclidean(2),
        lambda x: np.sum((x - 3) ** 4),
        lambda x: 4 * (x - 3) ** 3,
        nonsmooth=terms.L1(4),
    )
    result = solve(problem, np.array([3e4, -2e4]))
    assert result.converged
    np.testing.assert_allclose(result.point, 2, atol=1e-5)


@pytest.mark.parametrize("matrix", [None, np.array([[1, 0.2], [0, 1]])])
def test_an_unbounded_objective_is_soon_given_up(matrix):
    problem = composite(
        Euclidean(2), np.sum, np.ones_like, nonsmooth=terms.L1(0.5), linear_map=matrix
    )
    result = solve(problem, np.ones(2))
    assert not result.converged
    assert "bounded below" in result.stopping_criterion
    assert np.isfinite(result.cost)
    assert result.gradient_evaluations < 30_000


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_blocks_on_very_different_scales_give_the_same_answer(rng, unit):
    target, D = rng.standard_normal((12, 2)), np.diff(np.eye(12), axis=0)
    start = seeded_point(Oblique(12, 2), 0)
    stacked = nearest_point_problem(
        Oblique(12, 2), target, nonsmooth=terms.L1(0.2), linear_map=np.vstack([np.eye(12), D])
    )
    split = {"nonsmooth": [terms.L1(0.2), terms.L1(0.2 / unit)], "linear_map": [None, unit * D]}
    result = solve(nearest_point_problem(Oblique(12, 2), target, **split), start)
    assert result.converged
    np.testing.assert_allclose(result.point, solve(stacked, start).point, atol=1e-4)
    np.testing.assert_allclose(result.auxiliary[1] / unit, D @ result.point, atol=1e-5)
    assert abs(result.multiplier[1]).max() == pytest.approx(0.2 / unit)


def test_an_autograd_cost_takes_one_forward_pass_per_gradient(digits, start):
    import autograd.numpy as anp

    manifold, passes = Stiefel(64, 6), []

    @pymanopt.function.autograd(manifold)
    def cost(x):
        passes.append(None)
        return -anp.sum((digits @ x) ** 2) / 2

    problem = CompositeProblem(manifold, cost, nonsmooth=terms.L1(0.2))
    result = solve(problem, start, log_verbosity=1)
    assert result.converged
    assert len(passes) == result.cost_evaluations <= 1.1 * result.gradient_evaluations


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_rows_close_to_the_kink_of_l21_do_not_slow_it(rng, form):
    points, normals = problems.make_dpcp_data(300, 300, 30, n_normals=4, noise=1e-4)
    problem = CompositeProblem(Stiefel(30, 4), nonsmooth=terms.L21(), linear_map=form(points))
    result = solve(problem, orthonormal(rng, 30, 4), max_iterations=1000)
    assert result.converged
    np.testing.assert_allclose(result.point @ result.point.T, normals @ normals.T, atol=1e-4)


def test_the_gauss_newton_metric_keeps_dpcp_short(rng):
    points = problems.make_dpcp_data(100, 500, 30, n_normals=4)[0]
    result = solve(problems.dpcp(points, 4), orthonormal(rng, 30, 4))
    _, relative = l1_residuals(Stiefel(30, 4), np.zeros((30, 4)), points, 1.0, result)
    assert relative.max() <= 1e-6
    assert result.gradient_evaluations < 1000
