"""Terms that couple entries. Each prox is z minus its projection on the set of subgradients."""

import abc
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from pymanopt_aradmm._linalg.weights import Groups
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, Space, norm
from pymanopt_aradmm.terms._barriers import Norms, Piece, by_entry
from pymanopt_aradmm.terms._base import Bend, SolverTerm
from pymanopt_aradmm.terms._coupled_barriers import ComplexLargest, Largest
from pymanopt_aradmm.terms._derivatives import (
    Derivative,
    of_l1_ball,
    of_simplex,
    of_singular_values,
    radial,
)
from pymanopt_aradmm.terms._projections import kept_share, onto_simplex, split_at_l1_ball


class _Norm(SolverTerm):
    def __init__(self, weight: float = 1.0) -> None:
        self.weight = checks.number(weight, "weight", zero=True)


class L2(_Norm):
    """h(z) = weight ‖z‖, the Euclidean norm of all entries, not squared.

    The prox is max(0, 1 − step · weight / ‖z‖) z.
    """

    def _penalty(self, z: Array) -> float:
        return self.weight * norm(z)

    def _split(self, z: Array, step: float) -> tuple[Array, Array]:
        rest = z * kept_share(norm(z), step * self.weight)
        return z - rest, rest

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        excess = norm(z) - step * self.weight
        return radial(z, norm(z), max(excess, 0.0), excess >= 0, np.sum)

    def _pieces(self, space: Space) -> list[Piece]:
        rows = by_entry(self.weight, *space)[0]
        return [Norms(rows, np.array([self.weight]), Groups(0 * rows))]


class LInf(_Norm):
    """h(z) = weight · max |zᵢ|.

    The prox is z minus its projection on the ℓ1 ball of radius step · weight.
    """

    def _penalty(self, z: Array) -> float:
        return self.weight * float(np.abs(z).max())

    def _split(self, z: Array, step: float) -> tuple[Array, Array]:
        rest, y = split_at_l1_ball(z, step * self.weight)
        return y, rest

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        rest = of_l1_ball(z, step * self.weight, ties_move=False)
        return lambda v: v - rest(v)

    def _pieces(self, space: Space) -> list[Piece]:
        kind = ComplexLargest if space.is_complex else Largest
        return [kind(np.arange(space.size), self.weight, signs=(1.0, -1.0))] if self.weight else []


class Max(_Norm):
    """h(z) = weight · max zᵢ, for minimax problems.

    The prox is z minus its projection on the simplex of total step · weight.
    """

    _needs_real = True

    def _penalty(self, z: Array) -> float:
        return self.weight * float(z.max())

    def _split(self, z: Array, step: float) -> tuple[Array, Array]:
        rest, level = onto_simplex(z, step * self.weight)
        return np.minimum(z, level), rest

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        rest = of_simplex(onto_simplex(z, step * self.weight)[0] > 0)
        return lambda v: v - rest(v)

    def _pieces(self, space: Space) -> list[Piece]:
        return [Largest(np.arange(space.size), self.weight)] if self.weight else []

    def _centre(self, z: Array) -> float:
        return float(z.mean())


class Nuclear(_Norm):
    """h(z) = weight · Σ σᵢ(z), summed over a stack of matrices.

    The prox soft-thresholds the singular values.
    """

    def _penalty(self, z: Array) -> float:
        return self.weight * float(np.linalg.svd(z, compute_uv=False).sum())

    def _split(self, z: Array, step: float) -> tuple[Array, Array]:
        left, values, right = np.linalg.svd(z, full_matrices=False)
        values = values[..., None, :]
        clipped = np.minimum(values, step * self.weight)
        return (left * (values - clipped)) @ right, (left * clipped) @ right

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        return of_singular_values(z, step * self.weight)

    def _check(self, space: Space) -> None:
        if len(space.shape) < 2:
            raise ValueError(
                f"Nuclear needs a matrix, but its argument has shape {space.shape}. "
                "Use L2 for a vector, or a linear map that reshapes it."
            )


class RowWise(SolverTerm):
    """A sum of functions of the lengths of rows, or of groups of rows."""

    separable = True

    def __init__(self, weight: ArrayLike = 1.0, groups: Sequence[Any] | Array | None = None):
        self.weight = checks.weights(weight, "weight")
        self._groups = None if groups is None else _Groups(groups)

    def _lengths(self, z: Array) -> Array:
        squares = (z.conj() * z if z.ndim == 1 else np.einsum("...j,...j->...", z.conj(), z)).real
        return np.sqrt(squares if self._groups is None else self._groups.sums(squares))

    @abc.abstractmethod
    def _lost_share(self, lengths: Array, step: Any) -> Array:
        """The share of each group that the prox takes away."""

    def _lost(self, z: Array, step: Any) -> Array:
        """That share, ready to broadcast to the entries."""
        return self._by_entry(self._lost_share(self._lengths(z), self._group_steps(step)), z.shape)

    def _split(self, z: Array, step: Any) -> tuple[Array, Array]:
        rest = z * self._lost(z, step)
        return z - rest, rest

    def _group_steps(self, step: Any) -> Any:
        return self._means(step) if np.ndim(step) else step

    def _pool(self, values: Array) -> Array:
        return np.broadcast_to(self._by_entry(self._means(values), values.shape), values.shape)

    def _slopes(self, shape: tuple[int, ...]) -> Any:
        count = _rows(shape) if self._groups is None else len(self._groups.sizes)
        return self._by_entry(np.broadcast_to(self.weight, count), shape)

    def _means(self, values: Array) -> Array:
        rows = values if values.ndim == 1 else values.mean(axis=-1)
        return rows if self._groups is None else self._groups.sums(rows) / self._groups.sizes

    def _by_entry(self, per_group: Array, shape: tuple[int, ...]) -> Array:
        """Ready to broadcast to the entries; 0 for the rows of no group."""
        if self._groups is not None:
            per_group = self._groups.spread(per_group, _rows(shape))
        return per_group if len(shape) == 1 else per_group[..., None]

    def _check(self, space: Space) -> None:
        if not space.shape:
            raise ValueError(f"{type(self).__name__} needs a vector or a matrix, not a scalar.")
        count = _rows(space.shape)
        if self._groups is not None:
            self._groups.check(count)
            count = len(self._groups.sizes)
        if np.shape(self.weight) not in ((), (count,)):
            raise ValueError(
                f"{type(self).__name__}: weight has shape {self.weight.shape}, but there are "
                f"{count} groups. Pass one number, or one per group."
            )


class L21(RowWise):
    """h(z) = Σ weight_g ‖z_g‖ over the rows of z, or over groups of rows.

    The prox scales each group by max(0, 1 − step · weight_g / ‖z_g‖). The rows of a vector are its
    entries. In a stack of matrices, each matrix has its own groups.

    Args:
        weight: A non-negative number, or one per group.
        groups: One label per row, or a list of disjoint lists of row indices. Rows in no list go
            unpenalised. Weights follow the sorted labels, or the order of the lists.
    """

    def _penalty(self, z: Array) -> float:
        return float((self.weight * self._lengths(z)).sum())

    def _lost_share(self, lengths: Array, step: Any) -> Array:
        return kept_share(lengths, step * self.weight)

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        def total(products: Array) -> Array:
            rows = products if z.ndim == 1 else np.einsum("...j->...", products)
            return self._by_entry(self._groups.sums(rows) if self._groups else rows, z.shape)

        lengths = self._lengths(z)
        excess = lengths - self._group_steps(step) * self.weight
        lengths, excess = self._by_entry(lengths, z.shape), self._by_entry(excess, z.shape)
        return radial(z, lengths, excess.clip(0), excess >= 0, total)

    def _pieces(self, space: Space) -> list[Piece]:
        rows, slopes = by_entry(self._slopes(space.shape), *space)
        weights = self.weight + self._lengths(space.zeros())  # One for each group.
        labels = self._by_entry(np.arange(weights.size).reshape(weights.shape), space.shape)
        labels = np.broadcast_to(labels, space.shape).repeat(1 + space.is_complex)
        groups = Groups(labels[rows].astype(int))
        if groups.count == len(rows):  # Each entry stands alone.
            return [Norms(rows, slopes)]
        return [Norms(rows, weights[weights > 0], groups)]

    def _bend(self, z: Array, step: Any) -> Bend:
        lengths = self._lengths(z)
        threshold = np.broadcast_to(self._group_steps(step) * self.weight, lengths.shape)
        bend = Bend.of_norm(z, *(self._by_entry(each, z.shape) for each in (lengths, threshold)))
        return bend if self._groups is None else bend._replace(slope=bend.slope * (bend.share > 0))


def _rows(shape: tuple[int, ...]) -> int:
    return shape[-2] if len(shape) > 1 else shape[0]


class _Groups:
    """Disjoint groups of rows. ``members`` has those of each in turn."""

    def __init__(self, groups: Any) -> None:
        if not hasattr(groups, "__len__") or not len(groups):
            raise ValueError("groups must hold one label per row, or lists of row indices.")
        regular = isinstance(groups, np.ndarray) and groups.dtype != object
        self.labelled = all(np.ndim(entry) == 0 for entry in (groups[:1] if regular else groups))
        if self.labelled:
            _, labels, self.sizes = np.unique(groups, return_inverse=True, return_counts=True)
            self.members = np.argsort(labels, kind="stable")
        else:
            lists = [np.ravel(entry) for entry in ([groups] if regular else groups)]
            if any(not len(e) or e.dtype.kind not in "iu" or e.min() < 0 for e in lists):
                raise ValueError("groups must be non-empty lists of non-negative row indices.")
            self.members, self.sizes = np.concatenate(lists), np.array([len(e) for e in lists])
            if regular:
                self.sizes = np.full(len(groups), len(self.members) // len(groups))
            if len(np.unique(self.members)) < len(self.members):
                raise ValueError(
                    "groups overlap, so the prox has no closed form. "
                    "Split them over several L21 terms: nonsmooth=[L21(...), L21(...)]."
                )

    @functools.cached_property
    def _matrix(self) -> Any:
        """It has a row for each group, with ones at its members."""
        return scipy.sparse.csr_array(
            (np.ones(len(self.members)), self.members, np.append(0, self.sizes.cumsum()))
        )

    def check(self, rows: int) -> None:
        needed = int(self.members.max()) + 1
        if needed > rows or (self.labelled and needed != rows):
            raise ValueError(
                f"L21: groups describes {needed} rows, but the term's argument has {rows}."
            )

    def sums(self, per_row: Array) -> Array:
        rows = per_row.reshape(-1, per_row.shape[-1])[:, : self._matrix.shape[1]]
        return (self._matrix @ rows.T).T.reshape(*per_row.shape[:-1], -1)

    def spread(self, per_group: Array, rows: int) -> Array:
        per_row = np.zeros((*per_group.shape[:-1], rows))
        per_row[..., self.members] = np.repeat(per_group, self.sizes, axis=-1)
        return per_row
