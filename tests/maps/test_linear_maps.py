import autograd.numpy as anp
import numpy as np
import pylops
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from oracles import gaussian, nearest_point_problem, norm, seeded_point, soft, solve
from pymanopt.manifolds import ComplexEuclidean, Euclidean, Sphere
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from pymanopt_aradmm import CompositeProblem, terms
from pymanopt_aradmm.linear_maps import FirstDifference

FORMS = {
    "dense": lambda Q: Q,
    "sparse matrix": scipy.sparse.coo_matrix,
    "sparse array": scipy.sparse.csc_array,
    "scipy operator": aslinearoperator,
    "pylops operator": lambda Q: pylops.MatrixMult(Q, dtype=Q.dtype),
    "pair": lambda Q: (lambda x: Q @ x, lambda y: Q.conj().T @ y),
    "forward alone": lambda Q: lambda x: anp.matmul(Q, x),
}


@pytest.mark.parametrize("shape", [(6,), (6, 2), (2, 6, 3)])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_a_unitary_map_gives_the_rotated_soft_threshold(rng, form, is_complex, shape):
    Q = np.linalg.qr(gaussian(rng, (6, 6), is_complex))[0]
    target, manifold = gaussian(rng, shape, is_complex), (Euclidean, ComplexEuclidean)[is_complex]
    problem = nearest_point_problem(
        manifold(*shape), target, nonsmooth=terms.L1(0.5), linear_map=FORMS[form](Q)
    )
    expected = Q.conj().T @ soft(Q @ target, 0.5)
    np.testing.assert_allclose(solve(problem, np.zeros(shape)).point, expected, atol=1e-4)


@pytest.mark.parametrize("form", FORMS)
def test_a_complex_map_may_act_on_real_points(rng, form):
    target, fourier = rng.standard_normal(8), np.fft.fft(np.eye(8), norm="ortho")
    problem = nearest_point_problem(
        Euclidean(8), target, nonsmooth=terms.L1(0.5), linear_map=FORMS[form](fourier)
    )
    expected = (fourier.conj().T @ soft(fourier @ target, 0.5)).real
    np.testing.assert_allclose(solve(problem, np.zeros(8)).point, expected, atol=1e-4)


def test_an_operator_as_wide_as_the_point_acts_on_all_of_it(rng):
    target = rng.standard_normal((4, 3))
    flip = pylops.Flip((4, 3), axis=1)
    problem = nearest_point_problem(Euclidean(4, 3), target, nonsmooth=terms.L1(), linear_map=flip)
    np.testing.assert_allclose(solve(problem, target).point, soft(target, 1), atol=1e-4)


def test_no_map_is_made_dense(rng):
    n = 200_000  # Its dense form would take 320 GB.
    target = rng.standard_normal(n)
    for linear_map in (
        scipy.sparse.eye_array(n),
        LinearOperator((n, n), lambda x: x[::-1], lambda y: y[::-1], dtype=float),
    ):
        problem = nearest_point_problem(
            Euclidean(n), target, nonsmooth=terms.L1(), linear_map=linear_map
        )
        assert norm(solve(problem, target, tolerance=1e-3).point - soft(target, 1)) < 0.01 * norm(
            target
        )


@given(st.lists(st.integers(2, 4), min_size=1, max_size=3), st.integers(-1, 0))
def test_first_difference_and_its_adjoint(shape, axis):
    rng, difference = np.random.default_rng(0), FirstDifference(axis)
    x = rng.standard_normal(shape)
    image = difference(x)
    y = rng.standard_normal(image.shape)
    np.testing.assert_allclose(image.take(0, axis), x.take(1, axis) - x.take(0, axis))
    assert np.vdot(image, y) == pytest.approx(np.vdot(x, difference.adjoint(y)))


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_a_zero_map_leaves_the_smooth_problem(rng, form):
    target = rng.standard_normal(4)
    problem = nearest_point_problem(
        Sphere(4), target, nonsmooth=terms.L1(), linear_map=form(np.zeros((2, 4)))
    )
    result = solve(problem, seeded_point(Sphere(4), 0))
    assert result.converged
    np.testing.assert_allclose(result.point, target / norm(target), atol=1e-5)


M = np.arange(9.0).reshape(3, 3)


@pytest.mark.parametrize(
    ("linear_map", "message"),
    [
        (np.ones((4, 5)), r"shape \(4, 5\).*shape \(3, 2\)"),
        (scipy.sparse.eye_array(5), r"shape \(5, 5\).*shape \(3, 2\)"),
        (aslinearoperator(np.ones((4, 5))), r"shape \(4, 5\).*shape \(3, 2\)"),
        (np.ones(3), "Pass a matrix"),
        (M * np.nan, "linear_map contains NaN"),
        (scipy.sparse.csr_array(M + np.inf), "linear_map contains NaN"),
        ((lambda x: M @ x, lambda y: M @ y), "dot test"),
        ((lambda x: M @ x, lambda y: 1.001 * M.T @ y), "dot test"),
        ((lambda x: M @ x, np.ravel), r"adjoint of linear_map returns shape \(6,\)"),
        (LinearOperator((3, 3), lambda x: M @ x), "needs rmatvec"),
        (lambda x: x + 1, "not linear.*Shifted"),
        (lambda x: np.diff(x, axis=0), "Autograd cannot derive"),
        (lambda x: np.fft.fft(x), "Autograd cannot derive"),
        (lambda x: np.ones((2, 7)) @ x, r"fails on an array of shape \(3, 2\)"),
        (FirstDifference, "is the class FirstDifference"),
        (FirstDifference(2), "two or more entries"),
        ("identity", "linear_map must be an array of numbers"),
    ],
)
def test_a_bad_map_is_named(linear_map, message):
    with pytest.raises((ValueError, TypeError), match=message):
        CompositeProblem(Sphere(3, 2), nonsmooth=terms.L1(), linear_map=linear_map)
