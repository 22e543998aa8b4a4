"""Forms of a problem that differ from the usual one in nothing that should matter."""

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.sparse
from oracles import assert_solved, differentiated, gaussian, nearest_point_problem, solve
from pymanopt import manifolds as m

from pymanopt_aradmm import CompositeProblem, Status, terms

BUDGET = {"max_iterations": 3000}


@pytest.mark.parametrize("n", [6, 70])
@pytest.mark.parametrize("identity", [lambda n: None, np.eye, lambda n: -scipy.sparse.eye_array(n)])
def test_an_explicit_identity_changes_nothing_on_uneven_columns(n, identity, rng):
    """The weights are least on the planted support, and its multiplier is planted too."""
    curvatures, answer = np.logspace(0, 7, n), np.r_[0.6, -0.8, np.zeros(n - 2)]
    slopes = np.r_[1, -1, rng.uniform(-0.8, 0.8, n - 2)]
    problem = differentiated(
        m.Sphere(n),
        lambda x: curvatures @ (x - answer) ** 2 / 2 - (slopes + answer) @ x,
        nonsmooth=terms.L1(),
        linear_map=identity(n),
    )
    assert_solved(solve(problem, np.full(n, n**-0.5), **BUDGET), answer, 1e-4)


@pytest.mark.parametrize("identity", [np.eye, scipy.sparse.eye_array])
def test_a_bound_under_an_explicit_identity_is_projected_too(identity):
    values = np.array([1.0, 2, 3])
    split = {"nonsmooth": terms.Simplex(), "linear_map": identity(3)}
    problem = differentiated(m.Euclidean(3), lambda x: -values @ anp.sqrt(x), **split)
    assert_solved(solve(problem, np.eye(3)[0], **BUDGET), values**2 / 14, 1e-4)


@pytest.mark.parametrize("rank", [2, 3])
@pytest.mark.parametrize("values", [[4, 3, 2, 1], [2, 2, 2, 1]])
def test_equal_singular_values_on_fixed_rank_matrices(rank, values, rng):
    left, right = (np.linalg.qr(rng.standard_normal((n, 4)))[0] for n in (6, 5))
    target = left * values @ right.T
    problem = differentiated(
        m.FixedRankEmbedded(6, 5, rank), lambda u, s, vt: anp.sum((u * s @ vt - target) ** 2)
    )
    result = solve(problem, (np.eye(6, rank), np.ones(rank), np.eye(rank, 5)), **BUDGET)
    assert result.cost == pytest.approx(np.sum(np.square(values[rank:])))
    assert result.converged


def test_a_hermitian_form_may_keep_an_imaginary_rounding_error_at_zero(rng):
    root = gaussian(rng, (5, 4), is_complex=True)
    matrix, target = root.conj().T @ root, gaussian(rng, 4, is_complex=True)
    lowest = (target.conj() @ matrix @ target).real

    def cost_and_gradient(x):
        value = x.conj() @ matrix @ x - 2 * (target.conj() @ matrix @ x).real + lowest
        return value, 2 * matrix @ (x - target)

    problem = CompositeProblem(
        m.ComplexEuclidean(4), cost_and_gradient=cost_and_gradient, nonsmooth=terms.L1(1e-9)
    )
    assert_solved(solve(problem, np.ones(4, complex), **BUDGET), target)


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "dense"])
def test_read_only_inputs(kind):
    """The map is 2I, stored with repeated and unsorted entries."""
    entries = np.array([0.0, 1, 1, 2]), np.array([1, 0, 0, 1]), np.array([0, 3, 4])
    matrix = (scipy.sparse.csc_array if kind == "csc" else scipy.sparse.csr_array)(entries, (2, 2))
    matrix = {"coo": matrix.tocoo(), "dense": matrix.toarray()}.get(kind, matrix)
    start, weights = np.zeros(2), np.array([0.5, 1.0])
    for array in (start, weights, matrix, *getattr(matrix, "__dict__", {}).values()):
        if isinstance(array, np.ndarray):
            array.flags.writeable = False
    problem = nearest_point_problem(
        m.Euclidean(2), np.array([3, 1]), nonsmooth=terms.L1(weights), linear_map=matrix
    )
    assert_solved(solve(problem, start), [2, 0])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("n", [3, 5])
def test_a_box_on_eigenvalues_clips_them(n, seed):
    """Where three meet, the map has no derivative at the answer, and the run may stall there."""
    rng = np.random.default_rng(seed)
    values, axes = np.linalg.eigh((target := rng.standard_normal((n, n))) + target.T)
    problem = differentiated(
        m.Symmetric(n),
        lambda x: anp.sum((x - target - target.T) ** 2),
        lambda x: anp.linalg.eigh(x)[0],
        nonsmooth=terms.Box(0.1, 1),
    )
    result = solve(problem, np.diag(np.linspace(0.2, 0.9, n)), **BUDGET)
    assert np.allclose(result.point, axes * values.clip(0.1, 1) @ axes.T, atol=1e-4)
    assert result.converged or (n == 5 and result.status is Status.STALLED)
