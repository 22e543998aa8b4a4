"""The energy and the rounding at a point, against their formulas for a quadratic and a matrix."""

import numpy as np
import pytest
from oracles import nearest_point_problem
from pymanopt.manifolds import Euclidean

from pymanopt_aradmm import terms
from pymanopt_aradmm._model.model import Beginning, Model
from pymanopt_aradmm._newton.matrix import matrix_of

EPSILON = np.finfo(float).eps
SOURCES = {
    "estimates": lambda model: model.scales,
    "matrices": lambda model: matrix_of(model).derivatives,
}


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_both_sources_give_the_formulas(rng, source, unit):
    x, matrix = unit * rng.choice([-1.0, 1.0], 9), rng.standard_normal((14, 9))
    x[0] = 0.0
    target = x - unit * rng.choice([-1.0, 1.0], 9)
    term = terms.L1(unit)
    problem = nearest_point_problem(Euclidean(9), target, nonsmooth=term, linear_map=matrix)
    with np.errstate(all="ignore"):
        model = Model(problem, 1e-6, Beginning(x), is_default=True)
        gauge = SOURCES[source](model).gauge(model.start)
    # The zero counts as its share of ‖x‖, but has no rounding.
    sizes = unit * np.r_[np.sqrt(8 / 9), np.ones(8)]
    np.testing.assert_allclose(gauge.sizes, sizes)
    np.testing.assert_allclose(gauge.moves, np.linalg.norm(matrix * sizes, axis=1))
    np.testing.assert_allclose(gauge.sums, np.linalg.norm(matrix * x, axis=1) + abs(matrix @ x))
    assert gauge.noise == pytest.approx(10 * EPSILON * 8 * unit**2, abs=0)
    # The curvature adds at most ‖x‖².
    assert 0.999 <= gauge.energy / (unit * sizes.sum()) <= 2
