import math
import pickle
import re

import numpy as np
import pytest
from oracles import gaussian, nearest_point_problem, norm, soft, solve
from pymanopt.manifolds import Euclidean
from scipy.special import lambertw

from pymanopt_aradmm import CompositeProblem, Status, terms

UNITS = 1e-9, 1e-4, 1.0, 1e4, 1e9
# Each takes the size of its argument and its slope. The first eight may be complex.
BUILT_IN = [
    lambda size, slope: terms.L1(slope),
    lambda size, slope: terms.L2(slope),
    lambda size, slope: terms.LInf(slope),
    lambda size, slope: terms.L21(slope),
    lambda size, slope: terms.Nuclear(slope),
    lambda size, slope: terms.ElasticNet(slope, slope / size),
    lambda size, slope: terms.Huber(slope / size, delta=0.3 * size),
    lambda size, slope: terms.L1Ball(size),
    lambda size, slope: terms.L1(slope, nonnegative=True),
    lambda size, slope: terms.Hinge(slope),
    lambda size, slope: terms.Box(-size, 0.3 * size),
    lambda size, slope: terms.NonNegative(),
    lambda size, slope: terms.Simplex(size),
]


def doubt(term, z, step, tolerance=1e-6):
    y = term.prox(z, step)
    return term._doubt(y, (z - y) / step, step, tolerance)


def count(z):
    return np.count_nonzero(z)


def hard(z, threshold):
    return np.where(abs(z) > threshold, z, 0)


def two_largest(z, step):
    return hard(z, np.sort(abs(z), axis=None)[-3])


@pytest.mark.parametrize("convex", [True, False])
@pytest.mark.parametrize("index", range(len(BUILT_IN)))
def test_a_right_prox_is_never_doubted(index, convex):
    rng = np.random.default_rng(index)
    for size in UNITS:
        slope, is_complex = rng.choice(UNITS), index < 8 and rng.random() < 0.5
        z, offset = size * gaussian(rng, (2, 4, 3), is_complex)
        offset *= 10 ** rng.uniform(0, 8)
        h = BUILT_IN[index](size, slope)
        moved = terms.Shifted(h, offset)
        plain = terms.Custom(h, h.prox, convex)
        hidden = terms.Custom(moved, moved.prox, convex)
        for term, at in (
            (plain, z),
            (terms.Shifted(plain, offset), z + offset),
            (hidden, z + offset),
        ):
            step = size / slope * 10 ** rng.uniform(-4, 3)  # From no entry at a kink to all.
            assert doubt(term, at, step, rng.choice([1e-6, 1e-12])) is None


@pytest.mark.parametrize("size", UNITS)
@pytest.mark.parametrize("index", range(7))
def test_a_weight_that_is_slightly_off_is_doubted_in_any_units(rng, index, size):
    h = BUILT_IN[index](size, 1 / size)
    term = terms.Custom(h, lambda z, step: h.prox(z, 1.0001 * step))
    assert "does not minimise" in doubt(term, size * gaussian(rng, (4, 3)), 0.3 * size**2)


@pytest.mark.parametrize(
    ("value", "prox"),
    [
        (lambda z: 0.0, lambda z, step: z.clip(-1, 1)),
        (lambda z: abs(z).max() < 1.001, lambda z, step: z.clip(-1, 1)),
        (lambda z: z.sum() == 1, lambda z, step: z + (1 - z.sum()) / z.size),
        (lambda z: abs(z.astype("f")).sum(), lambda z, step: soft(z, step).astype("f")),
        (lambda z: 1e9 + abs(z).sum() - 1e9, soft),
        (lambda z: -sum(map(math.log, z)), lambda z, step: (z + np.sqrt(z**2 + 4 * step)) / 2),
        (lambda z: z @ np.log(z), lambda z, t: t * lambertw(np.exp(z / t - 1) / t).real),
    ],
    ids=[
        "no value",
        "lenient",
        "strict",
        "single precision",
        "cancelling",
        "raising",
        "overflowing",
    ],
)
def test_a_rough_value_is_no_reason_for_doubt(rng, value, prox):
    for z in 2 * gaussian(rng, (5, 12)):
        assert doubt(terms.Custom(value, prox), z, 0.2) is None


@pytest.mark.parametrize(
    ("value", "prox", "words"),
    [
        (lambda z: abs(z).sum() <= 1 + 1e-9, lambda z, t: z / max(abs(z).sum(), 1), "not minimise"),
        (lambda z: abs(z).max() <= 1, lambda z, t: z.clip(-1.01, 1.01), "value is infinite"),
        (lambda z: z @ z / 2, lambda z, t: z * (1 - t + t**2), "is inexact.*niter"),
    ],
    ids=["no projection", "outside", "cut short"],
)
def test_a_wrong_prox_is_doubted_with_its_cause(rng, value, prox, words):
    assert re.search(words, doubt(terms.Custom(value, prox), 2 * gaussian(rng, 12), 0.1))


def test_a_prox_that_is_wrong_only_near_the_solution_is_not_certified():
    term = terms.Custom(lambda z: abs(z).sum(), lambda z, t: soft(z, t * (1 + (abs(z) > 500))))
    target = np.array([1000.0, -2000.0])
    result = solve(nearest_point_problem(Euclidean(2), target, nonsmooth=term), target)
    assert result.status is Status.STALLED
    assert "prox" in result.stopping_criterion


def test_a_nonconvex_term_must_say_so():
    def prox(z, step):
        return hard(z, np.sqrt(2 * step))

    with pytest.raises(ValueError, match="convex=False"):
        CompositeProblem(Euclidean(20), nonsmooth=terms.Custom(count, prox))
    problem = CompositeProblem(Euclidean(20), nonsmooth=terms.Custom(count, prox, convex=False))
    assert problem.cost(np.eye(20)[0]) == 1
    with pytest.raises(ValueError, match="global minimiser"):
        CompositeProblem(Euclidean(20), nonsmooth=terms.Custom(count, hard, convex=False))
    with pytest.raises(TypeError, match="convex must be True or False"):
        terms.Custom(count, prox, "no")


@pytest.mark.parametrize("size", UNITS)
def test_a_nonconvex_prox_is_held_to_the_global_minimum_in_any_units(rng, size):
    def term(slip):
        return terms.Custom(count, lambda z, step: hard(z, slip * np.sqrt(2 * step)), convex=False)

    z = size * gaussian(rng, 40)
    assert doubt(term(1), z, size**2 / 2) is None
    assert "global minimiser" in doubt(term(0.7), z, size**2 / 2)
    assert doubt(terms.Custom(lambda z: count(z) <= 2, two_largest, convex=False), z, 1) is None


def test_an_undeclared_nonconvex_term_with_a_right_prox_only_warns():
    term = terms.Custom(lambda z: count(z) <= 2, two_largest)
    with pytest.warns(UserWarning, match="convex=False"):
        assert doubt(term, np.array([3, -2.9, *np.linspace(2, 2.8, 9)]), 1.0) is None


def test_a_term_stored_without_the_flag_is_convex():
    term = terms.Custom(norm, terms.L2().prox)
    del term.convex
    assert pickle.loads(pickle.dumps(term)).convex


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("value", "prox"),
    [
        (lambda z: abs(z).max() <= 2, lambda z, t: z.clip(-1.95, 1.95)),
        (lambda z: abs(z).max() <= 2, lambda z, t: z.clip(-2, 1.8)),
        (lambda z: abs(z).max() <= 2, lambda z, t: z.clip(-2, 2 - np.eye(40)[0])),
        (lambda z: z.min() >= 0, lambda z, t: z.clip(0, 1)),
        (lambda z: norm(z) <= 4, lambda z, t: z / max(norm(z) / 2, 1)),
        (lambda z: abs(z).sum() if z.max() <= 2 else np.inf, lambda z, t: soft(z, t).clip(max=1.9)),
    ],
    ids=["box", "one side", "one entry", "extra bound", "ball", "beside a norm"],
)
def test_a_prox_that_keeps_to_a_smaller_set_is_not_certified(value, prox, seed):
    target = np.r_[4, 3 * np.random.default_rng(seed).standard_normal(39)]
    problem = nearest_point_problem(Euclidean(40), target, nonsmooth=terms.Custom(value, prox))
    result = solve(problem, np.zeros(40))
    assert result.status is Status.STALLED
    assert "smaller set" in result.stopping_criterion


@pytest.mark.parametrize("size", UNITS)
def test_the_tolerance_of_a_value_is_no_larger_set(rng, size):
    ball = terms.Custom(
        lambda z: norm(z) <= 1.001 * size + 1e-4, lambda z, t: z / max(norm(z) / size, 1)
    )
    for z in size * gaussian(rng, (5, 40)):
        assert doubt(ball, z, 1.0) is None


@pytest.mark.parametrize(("allowed", "words"), [(1, "value is infinite"), (3, "smaller set")])
def test_a_count_that_is_off_by_one_is_doubted(rng, allowed, words):
    term = terms.Custom(lambda z: count(z) <= allowed, two_largest, convex=False)
    for z in gaussian(rng, (5, 12)):
        assert words in doubt(term, z, 1.0)


def test_a_nonconvex_set_that_is_missed_by_rounding_is_not_doubted(rng):
    def prox(z, step):
        return (y := two_largest(z, step)) / max(norm(y), 1) * (1 + 1e-15)

    term = terms.Custom(lambda z: count(z) <= 2 and norm(z) <= 1, prox, convex=False)
    for z in 3 * gaussian(rng, (10, 12)):
        assert doubt(term, z, 1.0) is None


def test_a_projection_that_keeps_the_wrong_columns_is_refused():
    def prox(z, step):
        return z * (abs(z).sum(axis=0) >= np.sort(abs(z).sum(axis=0))[-4])

    term = terms.Custom(lambda z: z.any(axis=0).sum() <= 4, prox, convex=False)
    with pytest.raises(ValueError, match="global minimiser"):
        CompositeProblem(Euclidean(3, 20), nonsmooth=term)
