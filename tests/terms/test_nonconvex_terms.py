"""Values against the formulas, and each prox against a search over all candidates."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import gaussian, mcp, norm, scad

from pymanopt_aradmm import terms

SEEDS, STEPS = st.integers(0, 10**6), st.floats(-4, 4).map(lambda exponent: 10**exponent)
FOLDED = pytest.mark.parametrize(("kind", "formula"), [(terms.MCP, mcp), (terms.SCAD, scad)])
# Each term here depends on moduli alone and grows with them, so a minimiser lies between 0 and z.
SHARES = np.linspace(0, 1, 2001)[:, None, None]


def assert_no_worse(term, penalties, z, step, offset=0.0, length=np.abs):
    """``penalties`` maps lengths to the term's summands."""
    y = term.prox(z + offset, step) - offset
    found = penalties(length(y)) + length(y - z) ** 2 / (2 * step)
    searched = penalties(SHARES * length(z)) + ((1 - SHARES) * length(z)) ** 2 / (2 * step)
    assert np.all(found <= searched.min(axis=0) * (1 + 1e-10) + 1e-13)
    assert term(z + offset) == pytest.approx(penalties(length(z)).sum())


@FOLDED
@given(SEEDS, STEPS, st.floats(1.01, 8), st.booleans(), st.booleans())
def test_a_folded_prox_is_a_global_minimiser(kind, formula, seed, step, gamma, is_complex, shifted):
    rng = np.random.default_rng(seed)
    z = gaussian(rng, (4, 3), is_complex) * 10 ** rng.uniform(-1, 1.5, (4, 3))
    z[0, 0], weight, offset = 0, rng.random(3) * [2, 1, 0], shifted * rng.standard_normal((4, 1))
    term = terms.Shifted(kind(weight, gamma), offset) if shifted else kind(weight, gamma)
    assert_no_worse(term, lambda r: formula(r, weight, gamma), z, step, offset)


@FOLDED
@pytest.mark.parametrize("nudge", [0, 1e-15, -1e-15, 1e-9, -1e-9])
@pytest.mark.parametrize("step", [1, 2, 3, 4])
def test_a_folded_prox_at_the_steps_where_convexity_ends(kind, formula, step, nudge):
    z = np.arange(-48, 49)[None] / 16
    assert_no_worse(kind(0.5, 3), lambda r: formula(r, 0.5, 3), z, step + nudge)


@given(STEPS, st.floats(0.01, 1))
def test_mcp_takes_a_gamma_below_one(step, gamma):
    z = np.geomspace(1e-3, 200, 40)[None]
    assert_no_worse(terms.MCP(1, gamma), lambda r: mcp(r, 1, gamma), z, step)


@given(SEEDS, STEPS, st.sampled_from([(5,), (5, 3)]), st.booleans(), st.booleans())
def test_the_truncated_prox_is_a_global_minimiser(seed, step, shape, is_complex, shifted):
    rng = np.random.default_rng(seed)
    z = gaussian(rng, shape, is_complex) * 10 ** rng.uniform(-1, 1.5)
    weight, offset = rng.random(5) * [0, 1, 1, 5, 5], shifted * rng.standard_normal(shape)
    term = terms.TruncatedSquares(weight, threshold=1.5)
    assert_no_worse(
        terms.Shifted(term, offset) if shifted else term,
        lambda r: weight * np.minimum(r, 1.5) ** 2,
        z,
        step,
        offset,
        lambda a: norm(a.reshape(5, -1), axis=1),
    )


@given(SEEDS, STEPS, st.integers(0, 7), st.sampled_from([None, 0, 1, -1]), st.booleans())
def test_cardinality_projects_on_the_nearest_support(seed, step, k, axis, is_complex):
    z = gaussian(np.random.default_rng(seed), (3, 2), is_complex).round(seed % 2)  # With ties.
    masks = np.reshape(list(itertools.product([0, 1], repeat=6)), (-1, 3, 2))
    least = min(norm(z - mask * z) for mask in masks if np.all(mask.sum(axis) <= k))
    term = terms.Cardinality(k, axis)
    y = term.prox(z, step)
    assert np.all(np.count_nonzero(y, axis) <= k)
    assert norm(y - z) == pytest.approx(least)
    assert (term(y), term(z)) == (0, np.inf if least else 0)


def test_shifted_cardinality_counts_the_entries_off_the_offset():
    offset = np.array([0.1, 1e3, -0.7, 1 / 3])
    term = terms.Shifted(terms.Cardinality(1), offset)
    y = term.prox(offset + np.array([0.2, -0.3, 5, 0.1]), 1)
    np.testing.assert_allclose(y - offset, [0, 0, 5, 0], atol=1e-12)
    assert (term(y), term(offset + 1)) == (0, np.inf)


@pytest.mark.parametrize(
    ("make", "word"),
    [
        (lambda: terms.MCP(-1), "weight"),
        (lambda: terms.MCP(1, 0), "gamma"),
        (lambda: terms.MCP(1, np.inf), "gamma"),
        (lambda: terms.MCP([1, 2])(np.ones(3)), "weight"),
        (lambda: terms.SCAD(np.nan), "weight"),
        (lambda: terms.SCAD(1, 1), "gamma"),
        (lambda: terms.SCAD(1).prox([1.0], 0), "step"),
        (lambda: terms.Cardinality(-1), "k"),
        (lambda: terms.Cardinality(1.5), "k"),
        (lambda: terms.Cardinality(1, axis=1)(np.ones(3)), "axis"),
        (lambda: terms.TruncatedSquares(), "threshold"),
        (lambda: terms.TruncatedSquares(threshold=-1), "threshold"),
        (lambda: terms.TruncatedSquares([1, 2], threshold=1)(np.ones((3, 2))), "weight"),
    ],
)
def test_a_bad_argument_is_named(make, word):
    with pytest.raises((TypeError, ValueError), match=rf"\b{word}\b"):
        make()
