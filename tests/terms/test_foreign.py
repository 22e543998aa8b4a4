import pickle

import numpy as np
import pylops
import pyproximal as pp
import pytest
import scipy.linalg
import scipy.optimize
from oracles import gaussian, nearest_point_problem, norm, soft, solve
from pymanopt.manifolds import ComplexEuclidean, Euclidean

from pymanopt_aradmm import CompositeProblem, terms

RNG = np.random.default_rng(1)
T, OTHER = gaussian(RNG, (2, 3, 4))
WEIGHTS = abs(OTHER)
A, B = gaussian(RNG, (5, 12)) * np.logspace(-1, 1, 12), gaussian(RNG, 5)
FREE = pylops.FunctionOperator(A.dot, A.T.dot, 5, 12)
RIDGE, FLAT = np.eye(12) + A.T @ A, T.ravel()
FILTER = scipy.linalg.convolution_matrix([1, 0.8], 12)


def nearest(target, term):
    manifold = ComplexEuclidean if np.iscomplexobj(target) else Euclidean
    problem = nearest_point_problem(manifold(*target.shape), target, nonsmooth=term)
    result = solve(problem, 0 * target, max_iterations=500)
    assert result.converged, result.stopping_criterion
    return result


def onto_l1_ball(z, radius):
    level = scipy.optimize.brentq(
        lambda t: abs(soft(z, t)).sum() - radius, 0, abs(z).max(), xtol=1e-30
    )
    return soft(z, level)


def on_singular_values(function, z):
    left, values, right = np.linalg.svd(z, full_matrices=False)
    return left * function(values) @ right


def shrink_columns(z, threshold):
    return z * np.maximum(1 - threshold / np.maximum(norm(z, axis=0), 1e-300), 0)


CASES = {
    "Huber": (pp.Huber(0.05), np.where(abs(T) > 1.05, soft(T, 1), T / 21)),
    "wide Huber": (pp.Huber(0.9), np.where(abs(T) > 1.9, soft(T, 1), T * 0.9 / 1.9)),
    "L2, matrix-free": (pp.L2(FREE, B), np.linalg.solve(RIDGE, FLAT + A.T @ B)),
    "L2 without b": (pp.L2(pylops.MatrixMult(A)), np.linalg.solve(RIDGE, FLAT)),
    "L2 with q": (pp.L2(b=WEIGHTS, q=OTHER), (T + WEIGHTS - OTHER) / 2),
    "Quadratic": (pp.Quadratic(FREE.H * FREE), np.linalg.solve(RIDGE, FLAT)),
    "AffineSet": (pp.AffineSet(FREE, B, 2), FLAT - np.linalg.pinv(A) @ (A @ FLAT - B)),
    "L2Convolve": (
        pp.L2Convolve(np.array([1, 0.8]), OTHER.ravel(), 16),
        np.linalg.solve(np.eye(12) + FILTER.T @ FILTER, FLAT + FILTER[:12].T @ OTHER.ravel()),
    ),
    "L1Ball": (pp.L1Ball(12, 1.0), onto_l1_ball(T, 1)),
    "NuclearBall": (
        pp.NuclearBall((3, 4), 1.0),
        on_singular_values(lambda s: onto_l1_ball(s, 1), T),
    ),
    "L21_plus_L1": (pp.L21_plus_L1(0.6, 0.5), shrink_columns(soft(T, 0.3), 0.3)),
    "L1, 2-D": (pp.L1(WEIGHTS, OTHER), OTHER + soft(T - OTHER, WEIGHTS)),
    "L1, by row": (pp.L1(WEIGHTS[:, :1]), soft(T, WEIGHTS[:, :1])),
    "L1, flat": (pp.L1(WEIGHTS.ravel()), soft(T, WEIGHTS)),
    "Box, 2-D": (pp.Box(-WEIGHTS, WEIGHTS), T.clip(-WEIGHTS, WEIGHTS)),
    "ball, 2-D": (pp.EuclideanBall(OTHER, 1.0), OTHER + (T - OTHER) / norm(T - OTHER)),
    "flat TV": (pp.TV((3, 4), 5.0), np.full(12, T.mean())),
}


@pytest.mark.parametrize("name", CASES)
def test_an_operator_gives_the_true_minimiser(name):
    operator, expected = CASES[name]
    np.testing.assert_allclose(nearest(T, operator).point.ravel(), expected.ravel(), atol=2e-5)


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_a_bisection_is_tightened_in_any_units(size):
    found = terms.Shifted(pp.L1Ball(12, size), 0.0).prox(size * T, 1.0) / size
    np.testing.assert_allclose(found, onto_l1_ball(T, 1), atol=1e-12)


@pytest.mark.parametrize("weight", [0.3, 3.0])
@pytest.mark.parametrize("shape", [(20,), (20, 3)])
def test_total_variation_closes_a_step_by_its_weight(shape, weight):
    target = np.repeat([0.0, 1], np.prod(shape) // 2).reshape(shape)
    expected = target + (1 - 2 * target) * weight / 10
    np.testing.assert_allclose(nearest(target, pp.TV(shape, weight)).point, expected, atol=1e-5)


def test_complex_arguments_keep_their_imaginary_parts():
    target, difference = T + 1j * OTHER, np.diff(np.eye(12), axis=0)
    expected = on_singular_values(lambda s: soft(s, 0.8), target)
    np.testing.assert_allclose(nearest(target, pp.Nuclear((3, 4), 0.8)).point, expected, atol=2e-5)
    found = nearest(target.ravel(), pp.L2(pylops.FirstDerivative(12, kind="forward"))).point
    np.testing.assert_allclose(found + difference.T @ difference @ found, target.ravel(), atol=1e-4)


BOX = pp.Box(-0.5, 0.5)
STACKED = np.r_[soft(FLAT[:6], 1), FLAT[6:].clip(-0.5, 0.5)]


@pytest.mark.parametrize(
    ("operator", "expected", "penalty"),
    [
        (2.0 * BOX, T.clip(-0.5, 0.5), lambda x: 0),
        (BOX + OTHER, (T - OTHER).clip(-0.5, 0.5), lambda x: np.vdot(OTHER, x)),
        (pp.VStack([pp.L1(), 2.0 * BOX], nn=[6, 6]), STACKED, lambda x: abs(x[:6]).sum()),
        (pp.Sum([pp.L1(0.2), BOX]), soft(T, 0.2).clip(-0.5, 0.5), lambda x: 0.2 * abs(x).sum()),
    ],
)
def test_an_indicator_inside_a_combinator_adds_nothing_to_the_cost(operator, expected, penalty):
    result, expected = nearest(T, operator), expected.ravel()
    np.testing.assert_allclose(result.point.ravel(), expected, atol=2e-5)
    assert result.cost == pytest.approx(
        norm(expected - FLAT) ** 2 / 2 + penalty(expected), abs=1e-4
    )
    assert CompositeProblem(Euclidean(3, 4), nonsmooth=operator).cost(T + 9) == np.inf


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (pp.Nuclear((4, 3)), r"dims \(4, 3\).*shape \(3, 4\)"),
        (2.0 * pp.TV((4, 3)), r"dims \(4, 3\).*shape \(3, 4\)"),
        (pp.L21(4), r"dims \(4, 3\).*shape \(3, 4\)"),
        (pp.L1(WEIGHTS.T), r"sigma.*\(4, 3\).*shape \(3, 4\)"),
        (pp.Box(np.zeros(5)), r"lower has shape \(5,\)"),
        (pp.L0(lambda count: 0.3), "sigma is a function of the iteration"),
        (pp.L1().H, "contradicts its value"),
    ],
)
def test_an_operator_that_cannot_be_right_is_refused(operator, message):
    with pytest.raises(ValueError, match=message):
        CompositeProblem(Euclidean(3, 4), nonsmooth=operator)


class Shortened(pp.proximal.Nonlinear):
    """‖x‖² / 2, by an inner iteration that no budget makes exact."""

    def fun(self, x):
        return x @ x / 2

    def grad(self, x):
        return x

    def optimize(self):
        return self.y / (1 + 1.001 * self.tau)


def test_a_prox_that_stays_inexact_is_not_certified():
    problem = nearest_point_problem(Euclidean(12), FLAT, nonsmooth=Shortened(0 * FLAT))
    result = solve(problem, FLAT, max_iterations=500)
    assert not result.converged
    assert "inexact" in result.stopping_criterion
    assert "niter" in result.stopping_criterion


class Count(pp.ProxOperator):
    def __call__(self, x):
        return np.count_nonzero(x)

    def prox(self, x, tau):
        return x * (x**2 > 2 * tau)


@pytest.mark.parametrize(
    ("operator", "convex"),
    [(pp.Log(0.3), False), (2.0 * pp.L0Ball(3), False), (Count(), False), (pp.Huber(20.0), True)],
)
def test_a_nonconvex_operator_with_a_right_prox_is_accepted_as_such(operator, convex):
    assert CompositeProblem(Euclidean(3, 4), nonsmooth=operator)._bound.h.convex is convex


def test_an_operator_and_its_parts_are_left_as_they_were():
    operator = pp.VStack([pp.L1Ball(6, 1.0), pp.Sum([pp.L1(), pp.TV((6,), 0.1)])], nn=[6, 6])
    before = pickle.dumps(operator)
    terms.Shifted(operator, 0.0).prox(FLAT, 1.0)
    assert pickle.dumps(operator) == before


def test_a_shifted_operator_pickles():
    term = pickle.loads(pickle.dumps(terms.Shifted(2.0 * pp.L1(WEIGHTS), OTHER)))
    np.testing.assert_allclose(term.prox(T, 0.1), OTHER + soft(T - OTHER, 0.2 * WEIGHTS))
