"""The factorisation of symmetric matrices that share one pattern, with its cost beforehand.

The pattern is a CSR matrix with both triangles, sorted indices and a full diagonal. A factorisation
takes the values of its entries, and returns their ``Inverse``, or None if it breaks down. It
overwrites the one before, since fresh memory costs as much as filling it.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spilu, splu

from pymanopt_aradmm._linalg.costs import CALL, MOST_NUMBERS, SPARSE, is_long
from pymanopt_aradmm._support.arrays import Array, probe_generator, with_values

try:
    import qdldl
except ImportError:  # It has no wheel for some platforms.
    qdldl = None

# SuperLU then eliminates in a symmetric order, as a Cholesky factorisation does.
_SYMMETRIC = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}

Solve = Callable[[Array], Array]


class Inverse(NamedTuple):
    """A solver, and the number of its matrix's negative eigenvalues."""

    solve: Solve
    negatives: int = 0


class _Graph:
    """A pattern in which consecutive unknowns with the same neighbours are merged into one node.

    Attributes:
        links: Which nodes are neighbours. A hub, which has very many, is left with none: it is
            eliminated last in any good order, and would make the search for one quadratic.
        hubs: The number of unknowns in hubs.
        sizes: The number of unknowns in each node.
    """

    def __init__(self, pattern: Any) -> None:
        marks = probe_generator().integers(2**40, size=pattern.shape[0])
        fingerprints = np.add.reduceat(marks[pattern.indices], pattern.indptr[:-1])
        opens = np.diff(fingerprints, prepend=-1) != 0
        first = np.flatnonzero(opens)
        self.links, self.sizes = pattern[first][:, first], np.diff(first, append=len(opens))
        hubs = is_long(np.diff(self.links.indptr), len(first))
        self.hubs = int(self.sizes[hubs].sum())
        others = scipy.sparse.diags_array(1.0 - hubs)
        self.links = (others @ self.links @ others + scipy.sparse.diags_array(1.0 * hubs)).tocsr()


class Ldl:
    """QDLDL's sparse LDLᵀ, which keeps its minimum degree ordering from one matrix to the next.

    Without QDLDL, SciPy's SuperLU stands in, and orders each matrix afresh.
    """

    def __init__(self, pattern: Any, sides: int) -> None:
        self._pattern = pattern
        self._solver: Any = None
        entries, products = _fill(_Graph(pattern))
        self.cost = 20 * CALL + SPARSE * (1.5 * products + (10 + 3 * sides) * entries)

    @cached_property
    def _storage(self) -> tuple[Any, Array]:
        """The upper triangle by columns, which is the lower one by rows, and its entries."""
        pattern = self._pattern
        lower = np.flatnonzero(pattern.indices <= pattern.tocoo().row)
        parts = np.zeros(len(lower)), pattern.indices[lower], np.searchsorted(lower, pattern.indptr)
        return scipy.sparse.csc_matrix(parts, pattern.shape), lower

    def __call__(self, values: Array) -> Inverse | None:
        try:
            solve, pivots = self._by_superlu(values) if qdldl is None else self._by_qdldl(values)
        except RuntimeError:  # A pivot is zero.
            return None
        return Inverse(solve, int(np.sum(pivots < 0))) if np.abs(pivots).min() > 0 else None

    def _by_qdldl(self, values: Array) -> tuple[Solve, Array]:
        triangle, lower = self._storage
        triangle.data[:] = values[lower]
        if self._solver is None:
            self._solver = qdldl.Solver(triangle, upper=True)
        else:
            self._solver.update(triangle, upper=True)
        return self._solver.solve, self._solver.factors()[1]

    def _by_superlu(self, values: Array) -> tuple[Solve, Array]:
        """It leaves the diagonal only where a pivot there is zero."""
        matrix = with_values(self._pattern, values).T  # By columns, as it is symmetric.
        factor = splu(matrix, diag_pivot_thresh=0.0, **_SYMMETRIC)
        return factor.solve, np.where(factor.perm_r == factor.perm_c, factor.U.diagonal(), 0.0)


def _fill(graph: _Graph) -> tuple[float, float]:
    """The entries and multiplications of a sparse factor; infinite beyond the limit on memory.

    QDLDL tells neither before it has spent them. So the nodes are eliminated symbolically, in
    SuperLU's minimum degree order, which an incomplete factorisation that drops everything reveals.
    """
    links = graph.links
    dominant = scipy.sparse.csc_matrix(links + scipy.sparse.diags_array(links.sum(axis=1)))
    order = np.argsort(spilu(dominant, drop_tol=1.0, fill_factor=1, **_SYMMETRIC).perm_c)
    later = scipy.sparse.triu(links[order][:, order], 1, format="csr")
    neighbours, starts, sizes = (
        a.tolist() for a in (later.indices, later.indptr, graph.sizes[order])
    )
    inherited: dict[int, set[int]] = {}
    entries = products = 0.0
    for node, size in enumerate(sizes):
        below = inherited.pop(node, set())
        below.update(neighbours[starts[node] : starts[node + 1]])
        below.discard(node)
        height = sum(map(sizes.__getitem__, below)) + size / 2 + graph.hubs
        entries, products = entries + size * height, products + size * height**2 / 2
        if entries > MOST_NUMBERS:
            return math.inf, math.inf
        if below and (others := inherited.setdefault(min(below), below)) is not below:
            others.update(below)
    return entries, products
