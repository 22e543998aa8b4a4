"""Estimates of time, in nanoseconds of a typical core, and the limit on memory.

They choose among ways to the same answer, and only their ratios matter. No clock is read, so a run
is a function of its inputs.
"""

import math
from typing import Any

# The cost of a call into NumPy or SciPy with its bookkeeping, of a multiplication in a dense
# factorisation, and of one in a product of a sparse matrix with a vector.
CALL, DENSE, SPARSE = 1e4, 0.1, 1.0
# That of one in a product of two sparse matrices.
SCATTER = 5.0
# No factor, and no matrix to be factorised, may hold more numbers than this: 256 MB.
MOST_NUMBERS = 2**25
# A row or column of a sparse matrix is long beyond this multiple of the root of the matrix's side.
_LONG = 5.0


def is_long(lengths: Any, side: int) -> Any:
    """Whether a line with so many entries is better kept apart from a sparse factor."""
    return lengths > _LONG * math.sqrt(side)
