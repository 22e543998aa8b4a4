"""Arrays as vectors of a real inner product space, complex ones included."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Array = NDArray[Any]

EPSILON = float(np.finfo(float).eps)
# What rounding does to a sum, as a share of its terms.
NOISE = 10 * EPSILON
# Sums and differences that agree to this share of their terms may differ by rounding alone.
ROUNDING = 1e-12
# Likewise for what was computed in single precision, or printed to six digits.
COARSE_ROUNDING = 1e-5
# What a function raises, in place of returning NaN, where it is not defined.
BREAKDOWNS = (ArithmeticError, np.linalg.LinAlgError)
# An entry that is this many times the typical one is wild.
_WILD = 100.0


def inner(a: Array, b: Array) -> float:
    """Re⟨a, b⟩."""
    return float(np.vdot(a, b).real)


def norm(a: Array) -> float:
    """The Frobenius norm."""
    return math.sqrt(np.vdot(a, a).real)


def scaled(a: Array, factors: Any) -> Array:
    """a · factors. Most problems keep the units that they were given in, and then this is free."""
    return a if isinstance(factors, float) and factors == 1 else a * factors


def adjoint(a: Array) -> Array:
    """The conjugate transpose of a matrix, or of each in a stack."""
    return a.swapaxes(-1, -2).conj()


def ratio(numerator: float, denominator: float) -> float:
    """A quotient of norms, in which 0/0 is 0 and a NaN stays one."""
    if denominator == 0:
        return math.inf * numerator if numerator else 0.0
    return numerator / denominator


def typical(a: Any) -> float:
    """The lower median of the sizes of the non-zero entries, or 0 if there are none."""
    sizes = np.abs(np.ravel(a))
    sizes = sizes[sizes > 0]
    middle = (len(sizes) - 1) // 2
    return float(np.partition(sizes, middle)[middle]) if len(sizes) else 0.0


def filled(sizes: Any) -> Any:
    """Non-negative entries, with the typical one in place of each zero, or 1 if all are zero."""
    return sizes if np.all(sizes) else np.where(sizes > 0, sizes, typical(sizes) or 1.0)


def winsorised(sizes: Array) -> Array:
    """Non-negative entries, with the wild ones cut down."""
    return np.minimum(sizes, _WILD * typical(sizes))


def flatten(a: Array) -> Array:
    """The real coordinates of ``a``; a view where the memory layout allows it."""
    flat = a.ravel()
    return flat.view(float) if flat.dtype.kind == "c" else flat


def leaves(point: Any) -> list[Any]:
    """The arrays of a Pymanopt point, in the order in which a cost takes them."""
    if isinstance(point, list | tuple):
        return [leaf for part in point for leaf in leaves(part)]
    return [point]


def with_values(matrix: Any, values: Array) -> Any:
    """A CSR or CSC matrix with other entries in the same places. It shares the indices."""
    return type(matrix)((values, matrix.indices, matrix.indptr), matrix.shape)


def by_rows(values: Array, columns: Array, starts: Array, width: int) -> Any:
    """The CSR matrix whose rows begin at these ``starts`` of the values and their columns."""
    return scipy.sparse.csr_array((values, columns, starts), (len(starts) - 1, width))


def picker(places: Array, size: int) -> Any:
    """The matrix that takes these entries from a flat array."""
    return by_rows(np.ones(places.size), places.ravel(), np.arange(places.size + 1), size)


def block_diagonal(stacks: Sequence[Array]) -> Any:
    """The CSR matrix with these stacks of square matrices along its diagonal."""
    sides = np.concatenate([np.full(len(stack), stack.shape[-1], np.int32) for stack in stacks])
    # A row is as long as its block's side, and begins in its block's first column.
    lengths, first = sides.repeat(sides), (sides.cumsum(dtype=np.int32) - sides).repeat(sides)
    starts = np.append(0, lengths).cumsum(dtype=np.int32)
    columns = np.arange(starts[-1], dtype=np.int32) + (first - starts[:-1]).repeat(lengths)
    return by_rows(np.concatenate([each.ravel() for each in stacks]), columns, starts, len(lengths))


class _Seed(np.random.bit_generator.ISeedSequence):
    """Hashing a seed takes longer than most draws, so it is done once."""

    generate_state: Any = staticmethod(
        functools.cache(np.random.SeedSequence(0x5EED).generate_state)
    )


def probe_generator() -> np.random.Generator:
    """A fresh generator with a fixed seed, so that a run is a function of its inputs."""
    return np.random.Generator(np.random.PCG64(cast(Any, _Seed())))


class Space(NamedTuple):
    """The arrays of one shape, real or complex."""

    shape: tuple[int, ...]
    is_complex: bool = False

    @classmethod
    def of(cls, a: Array) -> Space:
        return cls(a.shape, a.dtype.kind == "c")

    @property
    def size(self) -> int:
        """The number of real coordinates."""
        return math.prod(self.shape) * (2 if self.is_complex else 1)

    def zeros(self) -> Array:
        return np.zeros(self.shape, complex if self.is_complex else float)

    def sample(self, generator: np.random.Generator) -> Array:
        return self.unflatten(generator.random(self.size) - 0.5)

    def unflatten(self, flat: Array) -> Array:
        return (flat.view(complex) if self.is_complex else flat).reshape(self.shape)

    def cast(self, value: Any) -> Array:
        """``value`` in double precision; a real space keeps the real part."""
        if self.is_complex:
            return np.asarray(value, complex, order="C")
        return np.asarray(np.asarray(value).real, float, order="C")


class Packing:
    """Several arrays laid end to end in one real vector, with the same inner product."""

    def __init__(self, spaces: Sequence[Space]) -> None:
        self.spaces = tuple(spaces)
        ends = np.cumsum([space.size for space in spaces]).tolist()
        self.slices = [slice(end - s.size, end) for s, end in zip(spaces, ends, strict=True)]
        self.space = Space((ends[-1],))

    def pack(self, parts: Sequence[Array]) -> Array:
        return np.concatenate(
            [flatten(space.cast(part)) for space, part in zip(self.spaces, parts, strict=True)]
        )

    def unpack(self, packed: Array) -> list[Array]:
        """Views of the parts."""
        return [
            space.unflatten(packed[where])
            for space, where in zip(self.spaces, self.slices, strict=True)
        ]

    def pack_sizes(self, parts: Iterable[Any]) -> Array:
        """Like ``pack`` for one real size per entry, which a complex entry's two halves share."""
        pairs = zip(self.spaces, parts, strict=True)
        return np.concatenate(
            [np.broadcast_to(part, s.shape).repeat(1 + s.is_complex) for s, part in pairs]
        )

    def unpack_sizes(self, packed: Array) -> list[Array]:
        return [
            (part.real + part.imag) / 2 if part.dtype.kind == "c" else part
            for part in self.unpack(packed)
        ]
