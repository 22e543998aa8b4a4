import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import gaussian

from pymanopt_aradmm import terms

SEEDS, STEPS = st.integers(0, 10**6), st.floats(-4, 4).map(lambda exponent: 10**exponent)


@given(SEEDS, STEPS, st.sampled_from([0, 0.3, 2]), st.sampled_from([(1,), (6,), (2, 3)]))
def test_the_prox_of_max_caps_at_the_best_level(seed, step, weight, shape):
    """With the j largest entries capped, the best level is (their sum − step · weight) / j."""
    z, offset = gaussian(np.random.default_rng(seed), (2, *shape)).round(seed % 3)
    levels = (np.cumsum(np.sort(z.ravel())[::-1]) - step * weight) / np.arange(1, z.size + 1)
    best = min(
        (np.minimum(z, level) for level in levels),
        key=lambda y: weight * y.max() + np.sum((y - z) ** 2) / (2 * step),
    )
    term = terms.Max(weight)
    np.testing.assert_allclose(term.prox(z, step), best, atol=1e-9)
    shifted = terms.Shifted(term, offset).prox(z + offset, step)
    np.testing.assert_allclose(shifted, best + offset, atol=1e-9)
    assert term(z) == weight * z.max()


@given(SEEDS, STEPS, st.sampled_from([(), (3,), (2, 1), (2, 3)]), st.booleans())
def test_the_prox_of_equal_is_its_value(seed, step, shape, is_complex):
    rng = np.random.default_rng(seed)
    value, (z, offset) = gaussian(rng, shape, is_complex), gaussian(rng, (2, 2, 3), is_complex)
    term, full = terms.Equal(value), np.broadcast_to(value, (2, 3))
    np.testing.assert_array_equal(term.prox(z, step), full)
    assert (term(full), term(z)) == (0, np.inf)
    shifted = terms.Shifted(term, offset)
    np.testing.assert_allclose(shifted.prox(z, step), full + offset, atol=1e-14)
    assert shifted(shifted.prox(z, step)) == 0


@pytest.mark.parametrize(
    ("make", "word"),
    [
        (lambda: terms.Max(-1), "weight"),
        (lambda: terms.Max([1, 2]), "weight"),
        (lambda: terms.Max()([1j]), "real"),
        (lambda: terms.Equal(np.inf), "value"),
        (lambda: terms.Equal("one"), "value"),
        (lambda: terms.Equal([1, 2])(np.ones(3)), "broadcast"),
        (lambda: terms.Equal(1j)(np.ones(3)), "complex"),
    ],
)
def test_a_bad_argument_is_named(make, word):
    with pytest.raises((TypeError, ValueError), match=word):
        make()
