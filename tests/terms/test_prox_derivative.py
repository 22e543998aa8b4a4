"""The derivative of each prox against differences, and which terms are constraints."""

import numpy as np
import pyproximal
import pytest
from oracles import soft
from pymanopt.manifolds import Euclidean

from pymanopt_aradmm import CompositeProblem, terms

SHAPE = 6, 3
W = np.linspace(0, 2, 18).reshape(SHAPE)
COMPLEX = [
    *(terms.L1(W), terms.ElasticNet(W, 0.4), terms.Huber(W, delta=0.5), terms.L2(0.7)),
    *(terms.L2(70.0), terms.LInf(2.0), terms.LInf(0.0), terms.L21(W[:, 0]), terms.Nuclear(1.5)),
    *(terms.L21(1.5, groups=[[0, 3], [4]]), terms.L21(2.0, groups=[0, 0, 1, 1, 2, 2])),
    *(terms.L1Ball(4.0), terms.L1Ball(400.0), terms.L1Ball(0.0), terms.Equal(W)),
    *(terms.MCP(W, 2.0), terms.SCAD(W / 2), terms.Cardinality(5), terms.Cardinality(2, axis=0)),
    *(terms.TruncatedSquares(0.7, threshold=1.2), terms.Shifted(terms.L21(), W)),
]
REAL = [
    *(terms.L1(W, nonnegative=True), terms.Hinge(W), terms.Max(3.0), terms.Max(0.0)),
    *(terms.Box(-W, W), terms.NonNegative(), terms.Simplex(3.0)),
    terms.Custom(lambda z: abs(z).sum(), soft),
]


def differences(term, z, step, v):
    return (term._split(z + 1e-6 * v, step)[0] - term._split(z - 1e-6 * v, step)[0]) / 2e-6


def admitted(term):
    return CompositeProblem(Euclidean(*SHAPE), nonsmooth=term)._bound.h


@pytest.mark.parametrize(
    ("term", "unit"), [(t, 0) for t in COMPLEX + REAL] + [(t, 1j) for t in COMPLEX], ids=repr
)
def test_the_derivative_equals_differences(term, unit, rng):
    steps = [0.1, 1.0, 5.0] + [term._pool(rng.uniform(0.1, 4, SHAPE))] * term.separable
    for step in steps:
        z, v = rng.normal(size=(2, *SHAPE)) + unit * rng.normal(size=(2, *SHAPE))
        z.flags.writeable = v.flags.writeable = False
        found = term.prox_derivative(z, step)(v)
        assert (found.shape, found.dtype) == (v.shape, v.dtype)
        np.testing.assert_allclose(found, differences(term, z, step, v), atol=1e-6)


@pytest.mark.parametrize("z", [np.eye(2, 5), np.ones((2, 3, 4)), np.zeros((3, 3)), W.T])
@pytest.mark.parametrize("weight", [0.0, 0.5])
def test_tied_and_zero_singular_values(z, weight, rng):
    term, v = terms.Nuclear(weight), rng.normal(size=z.shape)
    found = term.prox_derivative(z, 1.0)(v)
    np.testing.assert_allclose(found, differences(term, z, 1.0, v), atol=1e-6)


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("step", [1e-8, 1.0])
def test_differences_resolve_a_narrow_kink_in_any_units(size, step):
    z = size * np.array([3.0, -2.0, 0.5 * step, -0.9 * step, 1.1 * step])
    derivative = terms.Custom(lambda z: abs(z).sum(), soft).prox_derivative(z, size * step)
    np.testing.assert_allclose(derivative(np.ones(5)), [1, 1, 0, 0, 1], atol=1e-3)


@pytest.mark.parametrize(
    ("term", "z", "expected"),
    [
        (terms.L1([1, 1, 0]), [1, 0.5, 0], [1, 0, 4]),
        (terms.L21([1, 1, 0]), [1, 0.5, 0], [1, 0, 4]),
        (terms.Box([0, 0, 1], 1), [0, 1, 1], [1, 2, 0]),
        (terms.Hinge(), [0, 0.5, 1], [1, 0, 4]),
        (terms.Simplex(), [1, 0, -1], [-0.5, 0.5, 0]),
        (terms.L1Ball(), [1, 0, 0], [1, 2, 4]),
        (terms.Max(), [2, 1, 0], [1, 2, 4]),
        (terms.LInf(), [2, 1, 0], [1, 2, 4]),
    ],
)
def test_an_entry_on_a_border_is_free(term, z, expected):
    found = term.prox_derivative(np.array(z, float), 1.0)(np.array([1.0, 2.0, 4.0]))
    np.testing.assert_allclose(found, expected, atol=1e-15)


def test_the_derivative_of_a_stack_equals_differences(rng):
    parts = [terms.L21(0.1), terms.Max(), terms.Box(-9, 9)]
    maps = [None, rng.normal(size=(2, 6)), 20 * rng.normal(size=(4, 6))]
    stack = CompositeProblem(Euclidean(*SHAPE), nonsmooth=parts, linear_map=maps)._bound.h
    z, v = rng.normal(size=(2, 36))
    for step in (0.3, stack._pool(rng.uniform(0.1, 4, 36))):
        found = stack.prox_derivative(z, step)(v)
        np.testing.assert_allclose(found, differences(stack, z, step, v), atol=1e-6)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (terms.Shifted(terms.Simplex(), W), True),
        (terms.Custom(lambda z: z.min() >= 0, lambda z, step: z.clip(0)), True),
        (pyproximal.Box(-1e3, 1e3), True),
        (pyproximal.EuclideanBall(0.0, 0.1), True),
        (pyproximal.L1(1e9), False),
        (pyproximal.L0Ball(2), False),
        (terms.Cardinality(2), False),
        (terms.L1(nonnegative=True), False),
    ],
)
def test_a_constraint_is_recognised(term, expected):
    assert admitted(term)._is_constraint is expected


@pytest.mark.parametrize("size", [0.0, 1e-6, 1.0, 1e6])
def test_a_point_inside_is_off_the_boundary(size, rng):
    z = size * rng.normal(size=4)
    y = terms.Box([0, 1, 5, -np.inf], [np.inf, 1 + 1e-9, 5, -7])._inside(z)
    assert [y[0] > 0, 1 < y[1] < 1 + 1e-9, y[2] == 5, y[3] < -7] == [True] * 4
    y = terms.Simplex(2.0)._inside(z)
    assert y.min() > 0
    assert y.sum() == pytest.approx(2)
    assert abs(terms.L1Ball(0.5)._inside(z)).sum() < 0.5
