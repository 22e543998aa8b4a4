import numpy as np
import pylops
import pyproximal
import pytest
from oracles import gaussian, nearest_point_problem, norm, soft, solve
from pymanopt.manifolds import ComplexEuclidean, Euclidean
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from pymanopt_aradmm import ARADMM, terms

T, OFFSET = 2 * gaussian(np.random.default_rng(1), (2, 4, 3))
WEIGHTS, IDENTITY = abs(OFFSET), pylops.Identity((4, 3))


def problem(target, term, operator):
    manifold = ComplexEuclidean if np.iscomplexobj(target) else Euclidean
    return nearest_point_problem(
        manifold(*target.shape), target, nonsmooth=term, linear_map=operator
    )


def nearest(target, term, operator):
    result = solve(problem(target, term, operator), 0 * target, max_iterations=2000)
    assert result.converged
    return result


def shrink_rows(z):
    return z * np.maximum(1 - 1 / norm(z, axis=-1, keepdims=True), 0)


def shrink_spectrum(z):
    left, values, right = np.linalg.svd(z, full_matrices=False)
    return left * soft(values, 1) @ right


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (terms.L21(), shrink_rows(T)),
        (terms.Nuclear(), shrink_spectrum(T)),
        (terms.L1(WEIGHTS), soft(T, WEIGHTS)),
        (terms.Shifted(terms.L21(), OFFSET), OFFSET + shrink_rows(T - OFFSET)),
        (terms.Shifted(terms.L21(), OFFSET.ravel()), OFFSET + shrink_rows(T - OFFSET)),
        (terms.Custom(terms.L21(), terms.L21().prox), shrink_rows(T)),
        (pyproximal.L21_plus_L1(1.0, 0.0), shrink_rows(T.T).T),
    ],
)
def test_a_term_that_needs_it_sees_the_shape_of_a_pylops_output(term, expected):
    result = nearest(T, term, IDENTITY)
    np.testing.assert_allclose(result.auxiliary, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("term", "operator", "expected"),
    [
        (terms.L1(), IDENTITY, soft(T, 1)),
        (terms.L1(WEIGHTS.ravel()), IDENTITY, soft(T, WEIGHTS)),
        (terms.Shifted(terms.L1(), OFFSET.ravel()), IDENTITY, OFFSET + soft(T - OFFSET, 1)),
        (terms.L21(groups=np.arange(12) // 3), IDENTITY, shrink_rows(T)),
        (terms.L21(groups=np.arange(12).reshape(4, 3).T), IDENTITY, shrink_rows(T.T).T),
        (terms.Custom(lambda z: norm(z, 1), soft), IDENTITY, soft(T, 1)),
        (pyproximal.Nuclear((4, 3)), IDENTITY, shrink_spectrum(T)),
        (terms.L21(), pylops.Identity((4, 3), forceflat=True), soft(T, 1)),
    ],
)
def test_any_other_term_keeps_the_flat_output(term, operator, expected):
    np.testing.assert_allclose(nearest(T, term, operator).auxiliary, expected.ravel(), atol=1e-4)


@pytest.mark.parametrize("shape", [(12,), (4, 3)])
@pytest.mark.parametrize(("term", "y"), [(terms.L1(), soft(T, 1)), (terms.L21(), shrink_rows(T))])
def test_a_warm_start_may_be_flat_or_in_shape(term, y, shape):
    warm = {"initial_auxiliary": y.reshape(shape), "initial_multiplier": (y - T).reshape(shape)}
    result = ARADMM(verbosity=0).run(problem(T, term, IDENTITY), initial_point=y, **warm)
    assert result.converged
    assert result.iterations == 0


def test_a_pylops_operator_acts_along_a_trailing_axis(rng):
    target = 2 * gaussian(rng, (4, 3, 2))
    result = nearest(target, terms.Nuclear(), pylops.Flip((4, 3), axis=0))
    expected = [shrink_spectrum(matrix) for matrix in target[::-1]]
    np.testing.assert_allclose(result.auxiliary, expected, atol=1e-4)


def test_dims_that_contradict_the_point_or_the_term_are_refused():
    with pytest.raises(ValueError, match=r"linear_map was built for the dims \(3, 4\)"):
        problem(T, terms.L1(), pylops.Identity((3, 4)))
    with pytest.raises(ValueError, match=r"Nuclear was built for the dims \(3, 4\)"):
        problem(T, pyproximal.Nuclear((3, 4)), IDENTITY)
    with pytest.raises(ValueError, match=r"shape \(4, 3\).*flattened.*shape \(12,\)"):
        problem(T, terms.L1(np.ones(5)), IDENTITY)


DIFFERENCE = pylops.FirstDerivative(2, kind="forward")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("columns", [(), (3,)])
@pytest.mark.parametrize(
    "operator",
    [
        DIFFERENCE,
        LinearOperator((2, 2), DIFFERENCE.matvec, DIFFERENCE.rmatvec, dtype=float),
        pylops.Diagonal(np.full(2, 1j), dtype=complex) * DIFFERENCE,
    ],
    ids=["pylops", "scipy", "product"],
)
def test_a_real_operator_keeps_the_imaginary_part(operator, columns):
    target, shift = np.multiply.outer([0, 1 + 1j], np.ones(columns)), 0.3 * (1 + 1j) / 2**0.5
    expected = np.multiply.outer([shift, 1 + 1j - shift], np.ones(columns))
    np.testing.assert_allclose(nearest(target, terms.L1(0.3), operator).point, expected, atol=1e-5)


def test_a_real_operator_after_a_complex_one_keeps_the_imaginary_part():
    operator = DIFFERENCE * pylops.Diagonal(np.full(2, 1j), dtype=complex)
    found = nearest(np.array([0.0, 1]), terms.L1(0.3), operator).point
    np.testing.assert_allclose(found, [0.3, 0.7], atol=1e-5)
    assert DIFFERENCE.dtype == float


@pytest.mark.parametrize("scale", [lambda A: A, lambda A: 1.0 * A @ aslinearoperator(np.eye(4))])
def test_a_scipy_matvec_is_handed_vectors(scale):
    fourier = LinearOperator(
        (4, 4),
        lambda x: np.fft.fft(x, norm="ortho"),
        lambda y: np.fft.ifft(y, norm="ortho"),
        dtype=complex,
    )
    expected = np.fft.ifft(soft(np.fft.fft(T, axis=0, norm="ortho"), 1), axis=0, norm="ortho").real
    np.testing.assert_allclose(nearest(T, terms.L1(), scale(fourier)).point, expected, atol=1e-4)


def test_a_matvec_that_takes_only_columns_still_serves():
    signs = np.array([[1.0], [-1], [1], [-1]])
    operator = LinearOperator((4, 4), signs.__mul__, signs.__mul__, dtype=float)
    np.testing.assert_allclose(nearest(T, terms.L1(), operator).point, soft(T, 1), atol=1e-4)


@pytest.mark.parametrize("dtype", ["float32", "complex64", "int64"])
def test_a_narrow_dtype_does_not_round_the_output(dtype):
    operator, target = (
        pylops.FirstDerivative(20, kind="forward", dtype=dtype),
        np.repeat([0.0, 1], 10),
    )
    linear_map = problem(target, terms.L1(0.3), operator)._bound.A
    np.testing.assert_allclose(linear_map.apply(target / 3)[:-1], np.diff(target) / 3, rtol=1e-14)
    found = nearest(target, terms.L1(0.3), operator).point
    np.testing.assert_allclose(found, np.repeat([0.03, 0.97], 10), atol=1e-5)
    assert operator.dtype == dtype
