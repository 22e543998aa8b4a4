"""Patterns and values found by probing, against dense differences and known matrices."""

import functools

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from pymanopt_aradmm._maps.differences import AFFINE, Kept, Sparsity, Stencil
from pymanopt_aradmm._model.jacobian import DIFFERENCE


def stencil(x, step=1e-6):
    return Stencil(x, np.full(len(x), step), lambda moved: moved)


def dense_jacobian(function, x):
    return np.array([function(x + e) - function(x - e) for e in 1e-6 * np.eye(len(x))]).T / 2e-6


def probed(function, x, most=np.inf):
    sparsity = Sparsity()
    shape = len(function(x)), len(x)
    found = sparsity.find(lambda: stencil(x, 1e-3).differences(function), shape, most)
    return sparsity if found else None


def jacobian(function, x, pattern):
    near = stencil(x, DIFFERENCE).differences(function)
    long = dense_jacobian(function, x)[pattern.long]
    return pattern.jacobian(near.by_colour(pattern), near.steps, long)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 90), st.integers(1, 70), st.booleans())
def test_any_sparse_jacobian_is_found(seed, height, width, dense_row):
    rng = np.random.default_rng(seed)
    inner = rng.standard_normal((height, width)) * (rng.random((height, width)) < 2 / width)
    inner[0] += dense_row
    function, x = lambda v: np.sin(inner @ v), rng.standard_normal(width)
    found = jacobian(function, x, probed(function, x).pattern).toarray()
    np.testing.assert_allclose(found, np.cos(inner @ x)[:, None] * inner, atol=1e-6)


@pytest.mark.parametrize("n", [100, 10_000])
def test_a_band_with_a_sum_takes_few_evaluations(n, rng):
    calls = []

    def function(v):
        calls.append(1)
        return np.append(v[2:] * v[1:-1] - v[:-2], v.sum())

    pattern = probed(function, 1 + rng.random(n)).pattern
    assert (pattern.long.tolist(), pattern.count) == ([n - 2], 3)
    assert len(calls) <= 15 * np.log2(n)


def test_a_dense_pattern_is_given_up_early(rng):
    matrix, calls = rng.standard_normal((500, 500)), []
    assert probed(lambda v: calls.append(1) or matrix @ v, np.ones(500), most=20) is None
    assert len(calls) < 60


@pytest.mark.parametrize("seed", range(3))
def test_a_branch_that_wakes_up_is_probed_again(seed):
    rng = np.random.default_rng(seed)
    partner = rng.permutation(60)

    def function(v):
        return v**2 + np.maximum(v[partner] - 2, 0) ** 2

    sparsity, kept = probed(function, rng.random(60)), Kept()
    x = 3 + rng.random(60)
    near = stencil(x, DIFFERENCE).differences(function)
    found = kept.renew(
        near, AFFINE, lambda: jacobian(function, x, sparsity.pattern), lambda: sparsity.widen(near)
    )
    np.testing.assert_allclose(found.toarray(), dense_jacobian(function, x), atol=1e-6)


def test_hessians_come_from_gradients_and_from_pairs_of_values(rng):
    """Of Σ uᵢ xᵢ² xᵢ₊₁."""
    x, u = 1 + rng.random(50), rng.standard_normal(49)
    beside = 2 * u * x[:-1]
    wanted = scipy.sparse.diags([beside, np.append(2 * u * x[1:], 0), beside], [-1, 0, 1]).toarray()

    def rows(v):
        return v[:-1] ** 2 * v[1:]

    def gradient(v):
        return np.append(2 * u * v[:-1] * v[1:], 0) + np.append(0, u * v[:-1] ** 2)

    by_pairs = stencil(x, 1e-5).differences(rows).of_pairs(probed(rows, x).pattern, u)
    pattern = probed(gradient, x).pattern
    for found in (by_pairs, stencil(x).differences(gradient).symmetric(pattern)):
        np.testing.assert_allclose(found.toarray(), wanted, atol=1e-3)


@pytest.mark.parametrize("n", [40, 150])
def test_a_gram_matrix_is_refused_before_it_is_probed(n, rng):
    """Its rows are short, but any two coordinates share one."""
    calls, x = [], rng.standard_normal(3 * n)

    def gram(v):
        calls.append(1)
        return (v.reshape(n, 3) @ v.reshape(n, 3).T).ravel()

    assert probed(gram, x, most=n) is None
    assert len(calls) < 10
    assert probed(gram, x, most=10 * n).pattern.evaluations == 3 * n


@pytest.mark.parametrize(("order", "n"), [(2, 90), (3, 16), (4, 12), (5, 7)])
def test_a_product_of_factors_is_not_taken_for_one(order, n, rng):
    """The entries of one factor can move together."""

    def product(v):
        return functools.reduce(np.multiply.outer, v.reshape(order, n)).ravel()

    x = rng.standard_normal(order * n)
    shape = n**order, len(x)
    assert not stencil(x, 1e-3).differences(product).is_too_dense(shape, 2 * order)
