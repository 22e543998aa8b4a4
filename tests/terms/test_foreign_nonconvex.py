"""pyproximal's nonconvex operators, whose own proxes are not all global minimisers."""

import itertools

import numpy as np
import pyproximal.proximal as pp
import pytest
from pymanopt.manifolds import Euclidean

from pymanopt_aradmm import ARADMM, CompositeProblem, terms

TARGET = np.array([4.0, -0.1, 0.15, -3.0, 0.05, 5.0])
GRID = np.arange(-60_000, 60_001)[:, None] / 10_000
ENTRYWISE = [
    (pp.L0(0.3), lambda y: 0.3 * (y != 0)),
    (2.0 * pp.L0(0.3), lambda y: 0.6 * (y != 0)),
    (pp.SCAD(0.5), pp.SCAD(0.5).elementwise),
    (pp.Log(0.3), pp.Log(0.3).elementwise),
    (pp.Log1(0.3, 0.1), lambda y: 0.3 * np.log(abs(y) + 0.1)),
    (pp.RelaxedMumfordShah(0.5, 1.0), lambda y: np.minimum(0.5 * y**2, 1.0)),
    (pp.QuadraticEnvelopeCard(0.3), pp.QuadraticEnvelopeCard(0.3).elementwise),
]


def by_search(penalty, z, step):
    return GRID[np.argmin(penalty(GRID) + (GRID - z) ** 2 / (2 * step), axis=0), 0]


def solved(operator):
    problem = CompositeProblem(
        Euclidean(6),
        cost_and_gradient=lambda x: (np.sum((x - TARGET) ** 2) / 2, x - TARGET),
        nonsmooth=operator,
    )
    result = ARADMM(verbosity=0).run(problem, initial_point=TARGET)
    assert result.converged
    return result


@pytest.mark.parametrize("step", [0.1, 0.9, 4.0])
@pytest.mark.parametrize(("operator", "penalty"), ENTRYWISE)
def test_the_prox_is_the_global_minimiser(operator, penalty, step, rng):
    term, z = terms.Shifted(operator, 0.0), rng.uniform(-4, 4, 20)
    assert term(z) == pytest.approx(penalty(z).sum())
    np.testing.assert_allclose(term.prox(z, step), by_search(penalty, z, step), atol=1e-4)


@pytest.mark.parametrize(("operator", "penalty"), ENTRYWISE)
def test_a_run_reaches_the_global_minimiser(operator, penalty):
    result, best = solved(operator), by_search(penalty, TARGET, 1.0)
    np.testing.assert_allclose(result.auxiliary, best, atol=2e-4)
    lowest = np.sum((best - TARGET) ** 2 / 2 + penalty(best))
    assert result.cost == pytest.approx(lowest, rel=1e-4)


@pytest.mark.parametrize("operator", [pp.L0Ball(3), pp.QuadraticEnvelopeCardIndicator(3)])
def test_a_count_keeps_the_largest_entries(operator):
    np.testing.assert_allclose(solved(operator).auxiliary, TARGET * (abs(TARGET) > 1), atol=1e-4)


def test_a_rank_keeps_the_largest_singular_values():
    matrix = TARGET.reshape(2, 3) * [[1], [3]]
    left, values, right = np.linalg.svd((matrix + TARGET.reshape(2, 3)) / 2)
    found = solved(pp.QuadraticEnvelopeRankL2((2, 3), 1, matrix)).auxiliary
    np.testing.assert_allclose(found, values[0] * np.outer(left[:, 0], right[0]).ravel(), atol=1e-4)


@pytest.mark.parametrize("radius", [0, 1, 3])
@pytest.mark.parametrize("rows", [1, 4])
def test_a_count_of_columns_keeps_the_nearest_ones(rows, radius, rng):
    term = terms.Shifted(pp.L10Ball(rows, radius) if rows > 1 else pp.L0Ball(radius), 0.0)
    masks = [np.isin(range(6), kept) for kept in itertools.combinations(range(6), radius)]
    for z in rng.standard_normal((20, rows, 6)):
        best = min((z * mask for mask in masks), key=lambda y: np.linalg.norm(y - z))
        assert np.array_equal(term.prox(z, 1.0), best)


@pytest.mark.parametrize("shape", [(5, 4), (4, 5), (30, 20)])
@pytest.mark.parametrize("rank", [1, 2, 3])
def test_a_count_of_singular_values_ignores_rounding(shape, rank, rng):
    z = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    term = terms.Shifted(pp.SingularValuePenalty(shape, pp.L0(0.3)), 0.0)
    assert [term(z), term(term.prox(z, 1e-3))] == pytest.approx([0.3 * rank] * 2)
