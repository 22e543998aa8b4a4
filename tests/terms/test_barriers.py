"""The smoothed terms, against their definitions as barriers and against differences."""

import numpy as np
import pytest
import scipy.optimize
from oracles import gaussian, norm

from pymanopt_aradmm import terms
from pymanopt_aradmm._support.arrays import Space

SHAPE, WEIGHT = (3, 2), 7.0  # The weight is that which a constraint is given here.
B = np.arange(6.0).reshape(SHAPE) / 4


def huber(r, delta):
    return np.where(r <= delta, r * r / 2, delta * (r - delta / 2)).sum()


def above(z):
    return WEIGHT * np.maximum(z, 0).sum()


# Each term, what it tends to as μ falls, and whether it takes complex entries.
LIMITS = [
    (terms.L1(0.7), lambda z: 0.7 * abs(z).sum(), True),
    (terms.L1(B), lambda z: (B * abs(z)).sum(), True),
    (terms.L21([0.2, 0, 1.5]), lambda z: norm(z, axis=1) @ [0.2, 0, 1.5], True),
    (terms.L2(0.7), lambda z: 0.7 * norm(z), True),
    (terms.LInf(0.7), lambda z: 0.7 * abs(z).max(), True),
    (terms.Max(0.7), lambda z: 0.7 * z.max(), False),
    (terms.ElasticNet(0.7, 0.4), lambda z: 0.7 * abs(z).sum() + 0.2 * norm(z) ** 2, True),
    (terms.Huber(0.7, delta=0.5), lambda z: 0.7 * huber(abs(z), 0.5), True),
    (terms.Hinge(0.7), lambda z: 0.7 * np.maximum(1 - z, 0).sum(), False),
    (terms.NonNegative(), lambda z: above(-z), False),
    (terms.Box(-0.5, B), lambda z: above(-0.5 - z) + above(z - B), False),
    (terms.Equal(B), lambda z: WEIGHT * abs(z - B).sum(), False),
    (terms.L1Ball(1.2), lambda z: above(abs(z).sum() - 1.2), True),
    (terms.Simplex(2.0), lambda z: above(-z) + WEIGHT * abs(z.sum() - 2), False),
    (terms.Shifted(terms.L1(0.7), B), lambda z: 0.7 * abs(z - B).sum(), True),
    (terms.Shifted(terms.LInf(0.7), B), lambda z: 0.7 * abs(z - B).max(), True),
]
CASES = [
    pytest.param(term, limit, is_complex, id=f"{k}-{type(term).__name__}-{is_complex}")
    for k, (term, limit, both) in enumerate(LIMITS)
    for is_complex in [False, True][: 1 + both]
]


def pieces_of(term, is_complex=False):
    pieces = [piece for piece in term._pieces(Space(SHAPE, is_complex)) if len(piece.rows)]
    for piece in pieces:
        if piece.is_constraint:
            piece.weight = WEIGHT + 0 * piece.pool(np.ones(len(piece.rows)))
    return pieces


def flat(z):
    return np.ascontiguousarray(z).ravel().view(float)


def argument(piece, z):
    return piece.scale * flat(z)[piece.rows] - piece.centre


@pytest.mark.parametrize(("term", "limit", "is_complex"), CASES)
def test_a_low_barrier_leaves_the_term_itself(term, limit, is_complex, rng):
    """Up to a constant."""
    points, pieces = 2 * gaussian(rng, (6, *SHAPE), is_complex), pieces_of(term, is_complex)
    found = [sum(p.values(argument(p, z), 1e-10).sum() for p in pieces) for z in points]
    np.testing.assert_allclose(np.diff(found), np.diff([*map(limit, points)]), atol=1e-6)


@pytest.mark.parametrize("mu", [1.0, 0.03])
@pytest.mark.parametrize(("term", "limit", "is_complex"), CASES)
def test_slope_and_central_curvature_match_differences(term, limit, is_complex, mu, rng):
    for piece in pieces_of(term, is_complex):
        z = argument(piece, gaussian(rng, SHAPE, is_complex))
        piece.start(z, mu)
        for _ in range(40):  # With no move, the multiplier comes to be the slope.
            piece.advance(z, mu, 0 * z, piece.expand(z, mu)[0], 0.1)
        slope, weights = piece.expand(z, mu)
        v = 1e-5 * rng.standard_normal(len(z))
        rise = (piece.values(z + v, mu) - piece.values(z - v, mu)).sum()
        assert rise == pytest.approx(2 * slope @ v, rel=1e-5, abs=1e-12)
        change = (piece.expand(z + v, mu)[0] - piece.expand(z - v, mu)[0]) / 2
        np.testing.assert_allclose(weights.times(v, piece.groups), change, rtol=1e-4, atol=1e-10)


def least(function, low):
    found = scipy.optimize.minimize_scalar(lambda s: function(low + np.exp(s)), (-3, 1), tol=1e-12)
    return found.fun


@pytest.mark.parametrize("mu", [2.0, 0.05])
@pytest.mark.parametrize(
    ("term", "definition"),
    [
        (
            terms.L2(0.7),
            lambda z, mu: least(lambda t: 0.7 * t - mu * np.log(t * t - norm(z) ** 2), norm(z)),
        ),
        (
            terms.Max(0.7),
            lambda z, mu: least(lambda t: 0.7 * t - mu * np.log(t - z).sum(), z.max()),
        ),
        (
            terms.Hinge(0.7),
            lambda z, mu: sum(
                least(lambda p, r=r: 0.7 * p - mu * np.log(p * (p - r)), max(r, 0))
                for r in 1 - z.ravel()
            ),
        ),
    ],
)
def test_each_is_the_least_value_under_a_logarithmic_barrier(term, definition, mu, rng):
    """Up to a constant."""
    (piece,) = pieces_of(term)
    points = rng.standard_normal((6, *SHAPE))
    offsets = [piece.values(argument(piece, z), mu).sum() - definition(z, mu) for z in points]
    assert np.ptp(offsets) < 1e-8
