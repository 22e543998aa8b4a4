"""A bad ``nonlinear_map`` gets an early error with its cure."""

import math

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from oracles import nearest_point_problem, solve
from pymanopt import manifolds as m

from pymanopt_aradmm import CompositeProblem, terms

SPACE, START = m.Euclidean(3), np.array([1.0, 2, 3])
autograd = pymanopt.function.autograd(SPACE)
SINE = autograd(lambda x: anp.sin(x))


@pytest.mark.parametrize(
    ("split", "message"),
    [
        ({"nonlinear_map": lambda x: x**2}, "not a decorated.*autograd"),
        ({"nonlinear_map": pymanopt.function.numpy(SPACE)(lambda x: x**2)}, "numpy.*pullback"),
        ({"nonlinear_map": np.eye(3)}, "belongs in linear_map"),
        ({"nonlinear_map": autograd(lambda x: math.sin(x[0]))}, "array library"),
        ({"nonlinear_map": (lambda x: None, lambda x, v: v)}, r"not numbers\. It must take"),
        ({"nonlinear_map": autograd(lambda x: x[:0])}, "empty"),
        ({"nonlinear_map": (np.sin, None)}, "pair"),
        ({"nonlinear_map": [SINE]}, "list of terms"),
        ({"nonlinear_map": [SINE, SINE]}, "list of terms"),
        ({"nonlinear_map": (np.sin, lambda v: v)}, r"pullback\(x, v\)"),
        ({"nonlinear_map": SINE, "linear_map": np.eye(3)}, "both.*inside it"),
        ({"nonlinear_map": SINE, "nonsmooth": terms.L1([1, 2])}, "shape"),
        ({"nonlinear_map": SINE, "nonsmooth": terms.Nuclear()}, "matrix"),
        ({"nonlinear_map": SINE, "nonsmooth": [terms.L1(), terms.L2()]}, "per term"),
        ({"nonlinear_map": (np.sin, lambda x, v: v), "nonsmooth": [terms.L1()] * 2}, "pair"),
        ({"nonlinear_map": autograd(lambda x: 1j * x), "nonsmooth": terms.Max()}, "real"),
        ({"linear_map": lambda x: anp.sin(x)}, "nonlinear_map"),
        ({"linear_map": SINE}, "nonlinear_map"),
        ({"linear_map": (np.sin, np.cos)}, "nonlinear_map"),
    ],
)
def test_the_constructor_refuses(split, message):
    with pytest.raises((TypeError, ValueError), match=message):
        CompositeProblem(SPACE, **{"nonsmooth": terms.L1(), **split})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((np.sin, lambda x, v: 2 * np.cos(x) * v), "pullback.*2 times"),
        ((np.sin, lambda x, v: -np.cos(x) * v), "pullback.*sign"),
        ((np.sin, lambda x, v: v), "pullback.*does not match"),
        ((np.sin, lambda x, v: np.cos(x) @ v), "pullback.*shaped like a point"),
        ((np.sin, lambda x, v: np.diag(np.cos(x))), "pullback.*shaped like a point"),
        ((np.sin, lambda x, v: None), "pullback.*shaped like a point"),
        ((np.cumsum, lambda x, v: np.cumsum(v)), "pullback.*does not match"),
        (autograd(lambda x: x[: 2 + (x[2] < 2.9)]), "changed its shape"),
        (autograd(lambda x: anp.log(1.5 - x)), "nonlinear_map is NaN.*initial_point"),
    ],
)
def test_the_run_refuses(given, message):
    with pytest.raises(ValueError, match=message):
        solve(
            nearest_point_problem(SPACE, -START, nonsmooth=terms.L1(), nonlinear_map=given),
            START,
            max_iterations=200,
        )


def test_a_pullback_without_its_conjugate_is_refused():
    pair = np.square, lambda z, v: 2 * z * v
    problem = CompositeProblem(m.ComplexEuclidean(3), nonsmooth=terms.L1(), nonlinear_map=pair)
    with pytest.raises(ValueError, match=r"pullback.*does not match"):
        solve(problem, START + 1j, max_iterations=200)


@pytest.mark.parametrize("kind", [m.Grassmann, m.ComplexGrassmann, m.Elliptope, m.PSDFixedRank])
@pytest.mark.parametrize("in_product", [False, True])
def test_a_quotient_takes_only_a_map_that_forgets_the_basis(kind, in_product):
    manifold = m.Product([SPACE, kind(4, 2)]) if in_product else kind(4, 2)

    def build(function):
        both = (lambda _, x: function(x)) if in_product else function
        given = pymanopt.function.autograd(manifold)(both)
        return CompositeProblem(manifold, nonsmooth=terms.L1(), nonlinear_map=given)

    point = manifold.random_point()
    x = point[1] if in_product else point
    assert build(lambda x: x @ anp.conj(x).T).cost(point) == pytest.approx(
        abs(x @ x.conj().T).sum()
    )
    for function in (lambda x: x**2, lambda x: x.T @ (np.arange(4.0)[:, None] * x)):
        with pytest.raises(ValueError, match="not defined on"):
            build(function)
