"""A factor's ordering is made once, so a pattern must not depend on the values in it."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from pymanopt_aradmm._composite.nonsmooth import stacked
from pymanopt_aradmm._support.arrays import block_diagonal


def test_stacking_keeps_zero_and_repeated_entries():
    top = scipy.sparse.csr_array(([0.0, 1.0, 2.0], [2, 0, 0], [0, 3, 3]), (2, 3))
    bottom = scipy.sparse.csr_array(([0.0], [1], [0, 1]), (1, 3))
    whole = stacked([top, bottom])
    assert whole.data.tolist() == [0, 1, 2, 0]
    assert whole.indices.tolist() == [2, 0, 0, 1]
    assert whole.indptr.tolist() == [0, 3, 3, 4]


@pytest.mark.parametrize("seed", range(3))
def test_a_block_diagonal_stores_every_entry_of_its_blocks(seed):
    generator = np.random.default_rng(seed)
    shapes = (2, 3, 3), (0, 2, 2), (4, 1, 1), (1, 2, 2)
    stacks = [generator.integers(-1, 2, shape).astype(float) for shape in shapes]
    matrix = block_diagonal(stacks)
    assert matrix.nnz == sum(stack.size for stack in stacks)
    expected = scipy.linalg.block_diag(*(block for stack in stacks for block in stack))
    np.testing.assert_array_equal(matrix.toarray(), expected)
