"""A user's subclass of ``Term``, and its optional hooks."""

import doctest
import pickle

import numpy as np
import pytest
from pymanopt.manifolds import Euclidean

from pymanopt_aradmm import ARADMM, CompositeProblem, terms
from pymanopt_aradmm.terms import _term

TARGET = np.array([[2.0, -0.3], [0.4, -3.0], [1.1, 0.0]])


class Quantile(terms.Term):
    def __init__(self):
        self._value = self._centre = self._split = "names that the solvers also use"

    def __call__(self, z):
        return np.maximum(0.8 * z, -0.2 * z).sum()

    def prox(self, z, step):
        z -= z.clip(-0.2 * step, 0.8 * step)
        return z


class WithHooks(Quantile):
    separable = True

    def prox_derivative(self, z, step):
        return lambda v: v * ((z <= -0.2 * step) | (z >= 0.8 * step))


class Count(terms.Term):
    convex = False

    def __call__(self, z):
        return np.count_nonzero(z)

    def prox(self, z, step):
        return z * (z**2 > 2 * step)


class Doubled(terms.L1):
    def __call__(self, z):
        return 2 * super().__call__(z)

    def prox(self, z, step):
        return super().prox(z, 2 * step)


def nearest(term, scale=1.0, **arguments):
    return CompositeProblem(
        Euclidean(3, 2),
        cost_and_gradient=lambda x: (np.sum((x - scale * TARGET) ** 2) / 2, x - scale * TARGET),
        nonsmooth=term,
        **arguments,
    )


def solved(problem):
    result = ARADMM(verbosity=0).run(problem, initial_point=TARGET)
    assert result.converged
    return result.point


@pytest.mark.parametrize("kind", [Quantile, WithHooks])
@pytest.mark.parametrize("rows", [None, [1.0, 1.0, 1.0], [0.01, 1.0, 2.0]])
def test_a_call_and_a_prox_are_a_whole_term(kind, rows):
    weights = np.c_[rows] if rows else 1.0
    problem = nearest(kind(), linear_map=rows and np.diag(rows))
    expected = TARGET - TARGET.clip(-0.2 * weights, 0.8 * weights)
    np.testing.assert_allclose(solved(problem), expected, atol=1e-4)


def test_it_can_be_shifted_summed_and_pickled():
    shifted = pickle.loads(pickle.dumps(terms.Shifted(WithHooks(), 1.0)))
    expected = (TARGET - (TARGET - 1).clip(-0.2, 0.8)).clip(0)
    np.testing.assert_allclose(solved(nearest([shifted, terms.NonNegative()])), expected, atol=1e-4)


def test_a_nonconvex_subclass_finds_the_support():
    expected = 3 * TARGET * (abs(TARGET) > 1)
    np.testing.assert_allclose(solved(nearest(Count(), scale=3.0)), expected, atol=1e-4)


def test_an_override_of_a_built_in_term_is_obeyed():
    np.testing.assert_allclose(
        solved(nearest(Doubled(0.5))), TARGET - TARGET.clip(-1, 1), atol=1e-4
    )


def test_the_default_derivative_is_that_of_the_prox():
    z = TARGET.copy()
    found = Quantile().prox_derivative(z, 1.0)(np.ones((3, 2)))
    np.testing.assert_allclose(found, [[1, 1], [0, 1], [1, 0]], atol=1e-6)
    np.testing.assert_array_equal(z, TARGET)


@pytest.mark.parametrize(
    ("base", "members", "message"),
    [
        (Quantile, {"prox": lambda self, z, step: z - z.clip(-0.2, 0.8)}, "does not minimise"),
        (Count, {"convex": True}, r"Faulty\.convex = False"),
        (Count, {"convex": lambda self: False}, "convex must be True or False"),
        (WithHooks, {"prox_derivative": lambda self, z, step: lambda v: v}, "disagrees"),
        (WithHooks, {"prox_derivative": lambda self, z, step: z > 0}, "Return a function"),
        (WithHooks, {"prox": lambda self, z, t: Quantile.prox(self, z, np.max(t))}, "separable"),
        (terms.Term, {"__call__": lambda self, z: 0.0}, "abstract"),
    ],
)
def test_a_faulty_subclass_is_refused(base, members, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nearest(type("Faulty", (base,), members)())


def test_a_separable_built_in_term_takes_a_step_per_entry():
    assert isinstance(terms.L1(), terms.Term)
    np.testing.assert_allclose(terms.L1().prox([3, 3], [1, 2]), [2, 1])
    np.testing.assert_allclose(terms.L21().prox([[3, 4]], [[1, 1]]), [[2.4, 3.2]])
    for term, steps in (terms.L21(), [[1, 2]]), (terms.L1(), [1, 0]):
        with pytest.raises(ValueError, match="step must be positive"):
            term.prox([[3, 4]], steps)


def test_the_example_in_the_docstring_runs():
    outcome = doctest.testmod(_term)
    assert outcome.attempted
    assert not outcome.failed
