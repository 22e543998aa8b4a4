"""Twenty problems of Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981).

They are those numbered by multiples of five, less 70, 85, 90, 105 and 115, which take long tables
or auxiliary computations, and with the badly scaled 106 and the ten-variable 113 added.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf, pi, sqrt

import autograd.numpy as anp
import numpy as np
from autograd.numpy import exp, log, sin


@dataclass(frozen=True)
class Case:
    """min cost with equal = 0, above ≥ 0 and the bounds. Each function takes x₁, x₂, … apart."""

    start: Sequence[float]
    optimum: float
    cost: Callable
    equal: Callable | None = None
    above: Callable | None = None
    lower: float | Sequence[float] = -inf
    upper: float | Sequence[float] = inf

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def violation(self, x: np.ndarray) -> float:
        misses = [0, *(self.lower - x), *(x - self.upper)]
        misses += [abs(c) for c in self.equal(*x)] if self.equal else []
        misses += [-c for c in self.above(*x)] if self.above else []
        return float(np.max(misses))


def _rosenbrock(a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


def _cost_25(a, b, c):
    share = np.arange(1, 100) / 100
    u = 25 + (-50 * np.log(share)) ** (2 / 3)
    return anp.sum((exp(-((u - b) ** c) / a) - share) ** 2)


def _equal_75(a, b, c, d):
    return [
        1000 * (sin(-c - 0.25) + sin(-d - 0.25)) + 894.8 - a,
        1000 * (sin(c - 0.25) + sin(c - d - 0.25)) + 894.8 - b,
        1000 * (sin(d - 0.25) + sin(d - c - 0.25)) + 1294.8,
    ]


def _above_95(a, b, c, d, e, f):
    first = 17.1 * a + 38.2 * b + 204.2 * c + 212.3 * d + 623.4 * e + 1495.5 * f
    second = 17.9 * a + 36.8 * b + 113.9 * c + 169.7 * d + 337.8 * e + 1385.2 * f
    return [
        first - 169 * a * c - 3580 * c * e - 3810 * d * e - 18500 * d * f - 24300 * e * f - 4.97,
        second - 139 * a * c - 2450 * d * e - 16600 * d * f - 17200 * e * f + 1.88,
        -273 * b - 70 * d - 819 * e + 26000 * d * e + 29.08,
        159.9 * a - 311 * b + 587 * d + 391 * e + 2198 * f - 14000 * a * f + 78.02,
    ]


def _cost_100(a, b, c, d, e, f, g):
    head = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2
    return head + 10 * e**6 + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g


def _above_100(a, b, c, d, e, f, g):
    return [
        127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e,
        282 - 7 * a - 3 * b - 10 * c**2 - d + e,
        196 - 23 * a - b**2 - 6 * f**2 + 8 * g,
        -4 * a**2 - b**2 + 3 * a * b - 2 * c**2 - 5 * f + 11 * g,
    ]


def _above_106(a, b, c, d, e, f, g, h):
    return [
        1 - (d + f) / 400,
        1 - (e + g - d) / 400,
        1 - (h - e) / 100,
        a * (f - 100) - 833.33252 * d + 83333.333,
        b * (g - d) - 1250 * (e - d),
        c * (h - e) + 2500 * e - 1250000,
    ]


def _cost_110(*entries):
    x = anp.array(entries)
    return anp.sum(log(x - 2) ** 2 + log(10 - x) ** 2) - anp.prod(x) ** 0.2


def _cost_113(a, b, *rest):
    squares = (anp.array(rest) - np.array([10, 5, 3, 1, 0, 11, 10, 7])) ** 2
    weights = np.array([1.0, 4, 1, 2, 5, 7, 2, 1])
    return a**2 + b**2 + a * b - 14 * a - 16 * b + anp.dot(weights, squares) + 45


def _above_113(a, b, c, d, e, f, g, h, i, j):
    return [
        105 - 4 * a - 5 * b + 3 * g - 9 * h,
        -10 * a + 8 * b + 17 * g - 2 * h,
        8 * a - 2 * b - 5 * i + 2 * j + 12,
        120 - 3 * (a - 2) ** 2 - 4 * (b - 3) ** 2 - 2 * c**2 + 7 * d,
        40 - 5 * a**2 - 8 * b - (c - 6) ** 2 + 2 * d,
        30 - (a - 8) ** 2 / 2 - 2 * (b - 4) ** 2 - 3 * e**2 + f,
        2 * a * b - a**2 - 2 * (b - 2) ** 2 - 14 * e + 6 * f,
        3 * a - 6 * b - 12 * (i - 8) ** 2 + 7 * j,
    ]


CASES = {
    5: Case(
        [0, 0], -sqrt(3) / 2 - pi / 3,
        lambda a, b: sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1,
        lower=[-1.5, -3], upper=[4, 3],
    ),
    10: Case(
        [-10, 10], -1, lambda a, b: a - b, above=lambda a, b: [1 - 3 * a**2 + 2 * a * b - b**2]
    ),
    15: Case(
        [-2, 1], 306.5, _rosenbrock, above=lambda a, b: [a * b - 1, a + b**2], upper=[0.5, inf]
    ),
    20: Case(
        [-2, 1], 81.5 - 25 * sqrt(3), _rosenbrock,
        above=lambda a, b: [a + b**2, a**2 + b, a**2 + b**2 - 1],
        lower=[-0.5, -inf], upper=[0.5, inf],
    ),
    25: Case([100, 12.5, 3], 0, _cost_25, lower=[0.1, 0, 0], upper=[100, 25.6, 5]),
    30: Case(
        [1, 1, 1], 1, lambda a, b, c: a**2 + b**2 + c**2, above=lambda a, b, c: [a**2 + b**2 - 1],
        lower=[1, -10, -10], upper=10,
    ),
    35: Case(
        [0.5] * 3, 1 / 9,
        lambda a, b, c: 9 - 8 * a - 6 * b - 4 * c + 2 * a * (a + b + c) + 2 * b**2 + c**2,
        above=lambda a, b, c: [3 - a - b - 2 * c], lower=0,
    ),
    40: Case(
        [0.8] * 4, -0.25, lambda a, b, c, d: -a * b * c * d,
        equal=lambda a, b, c, d: [a**3 + b**2 - 1, a**2 * d - c, d**2 - b],
    ),
    45: Case(
        [2] * 5, 1, lambda a, b, c, d, e: 2 - a * b * c * d * e / 120,
        lower=0, upper=[1, 2, 3, 4, 5],
    ),
    50: Case(
        [35, -31, 11, 5, -5], 0,
        lambda a, b, c, d, e: (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 2,
        equal=lambda *x: [x[i] + 2 * x[i + 1] + 3 * x[i + 2] - 6 for i in range(3)],
    ),
    55: Case(
        [1, 2, 0, 0, 0, 2], 19 / 3, lambda a, b, c, d, e, f: a + 2 * b + 4 * e + exp(a * d),
        equal=lambda a, b, c, d, e, f: [
            a + 2 * b + 5 * e - 6, a + b + c - 3, d + e + f - 2, a + d - 1, b + e - 2, c + f - 2
        ],
        lower=0, upper=[1, inf, inf, 1, inf, inf],
    ),
    60: Case(
        [2] * 3, 0.03256820025, lambda a, b, c: (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 4,
        equal=lambda a, b, c: [a * (1 + b**2) + c**4 - 4 - 3 * sqrt(2)], lower=-10, upper=10,
    ),
    65: Case(
        [-5, 5, 0], 0.9535288567,
        lambda a, b, c: (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2,
        above=lambda a, b, c: [48 - a**2 - b**2 - c**2],
        lower=[-4.5, -4.5, -5], upper=[4.5, 4.5, 5],
    ),
    75: Case(
        [0] * 4, 5174.4129, lambda a, b, c, d: 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3,
        equal=_equal_75, above=lambda a, b, c, d: [d - c + 0.48, c - d + 0.48],
        lower=[0, 0, -0.48, -0.48], upper=[1200, 1200, 0.48, 0.48],
    ),
    80: Case(
        [-2, 2, 2, -1, -1], 0.0539498478, lambda a, b, c, d, e: exp(a * b * c * d * e),
        equal=lambda a, b, c, d, e: [
            a**2 + b**2 + c**2 + d**2 + e**2 - 10, b * c - 5 * d * e, a**3 + b**3 + 1
        ],
        lower=[-2.3, -2.3, -3.2, -3.2, -3.2], upper=[2.3, 2.3, 3.2, 3.2, 3.2],
    ),
    95: Case(
        [0] * 6, 0.015619514,
        lambda a, b, c, d, e, f: 4.3 * a + 31.8 * b + 63.3 * c + 15.8 * d + 68.5 * e + 4.7 * f,
        above=_above_95, lower=0, upper=[0.31, 0.046, 0.068, 0.042, 0.028, 0.0134],
    ),
    100: Case([1, 2, 0, 4, 0, 1, 1], 680.6300573, _cost_100, above=_above_100),
    106: Case(
        [5000, 5000, 5000, 200, 350, 150, 225, 425], 7049.330923, lambda *x: x[0] + x[1] + x[2],
        above=_above_106, lower=[100, 1000, 1000, *[10] * 5], upper=[10000] * 3 + [1000] * 5,
    ),
    110: Case([9] * 10, -45.77846971, _cost_110, lower=2.001, upper=9.999),
    113: Case([2, 3, 5, 5, 1, 2, 7, 3, 6, 10], 24.3062091, _cost_113, above=_above_113),
}  # fmt: skip
