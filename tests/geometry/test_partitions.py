"""The rounding to nonnegative orthonormal columns."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pymanopt_aradmm._geometry.partitions import disjoint


@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(0, 6), st.sampled_from([-9, 0, 9]))
def test_any_matrix_is_rounded_onto_the_set_and_then_stays(seed, columns, spare, offset):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((columns + spare, columns)).round() + offset
    found = disjoint(x)
    assert found.min() >= 0
    np.testing.assert_allclose(found.T @ found, np.eye(columns), atol=1e-14)
    np.testing.assert_allclose(disjoint(found), found, atol=1e-14)


def test_each_row_keeps_its_largest_entry_if_that_is_positive():
    found = disjoint(np.array([[3.0, 1], [4, -7], [-1, -2], [1, 2]]))
    np.testing.assert_allclose(found, [[0.6, 0], [0.8, 0], [0, 0], [0, 1]])
