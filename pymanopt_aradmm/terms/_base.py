"""What the solvers ask of a term, beyond the public interface."""

import abc
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, Space
from pymanopt_aradmm.terms._barriers import Piece
from pymanopt_aradmm.terms._derivatives import Derivative, by_differences
from pymanopt_aradmm.terms._term import Term

_NO_STEP = 1e-30


class Bend(NamedTuple):
    """How the remainder of a prox moves with z: by ``share`` · (I − normal normalᵀ) in each group.

    The other fields describe a norm's kink. They are 0, 0 and 1 for an entry that has none.

    Attributes:
        normal: The direction of z away from the kink, and 0 on it.
        slope: z over ``length``, which lies in the unit ball.
        length: The larger of the threshold and the length of z.
    """

    share: Any
    normal: Any = 0.0
    slope: Any = 0.0
    length: Any = 1.0

    @classmethod
    def of_norm(cls, z: Array, lengths: Array, threshold: Any) -> "Bend":
        length = np.maximum(np.maximum(lengths, threshold), 1e-300)
        slope = z / length
        return cls(threshold / length, slope * (lengths > threshold), slope, length)


class SolverTerm(Term):
    """A term as the solvers see it: a finite penalty, plus the indicator of a domain.

    The built-in terms derive from it, and ``as_term`` wraps any other in one.
    """

    # Whether h is the indicator of a convex set.
    _is_constraint = False
    # The parameters that must broadcast to the argument, and whether that must be real.
    _arrays: tuple[str, ...] = ()
    _needs_real = False

    def __call__(self, z: ArrayLike) -> float:
        return self._value(_argument(self, z))

    def prox(self, z: ArrayLike, step: Any) -> Array:
        z = _argument(self, z)
        return self._split(z, _step(self, step, z))[0]

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        return by_differences(lambda moved: self._split(moved, step)[1], z)

    def __repr__(self) -> str:
        settings = (
            f"{name}=<array {value.shape}>" if np.ndim(value) else f"{name}={value!r}"
            for name, value in vars(self).items()
            if not name.startswith("_")
        )
        return f"{type(self).__name__}({', '.join(settings)})"

    def _penalty(self, z: Array) -> float:
        """h(z), taking for granted that z is in the domain. A constraint leaves it at 0."""
        return 0.0

    @abc.abstractmethod
    def _split(self, z: Array, step: Any) -> tuple[Array, Array]:
        """The prox y and the remainder z − y, which lies in step · ∂h(y).

        The remainder becomes the multiplier, so it has a formula of its own wherever the
        subtraction would cancel for small steps.
        """

    def _penalty_at_prox(self, y: Array, multiplier: Array) -> float:
        """h(y), given that −multiplier is a subgradient there."""
        return self._penalty(y)

    def _allows(self, z: Array, slack: float = 0.0) -> bool:
        """Whether z is in the domain, if each entry may be wrong by ``slack``."""
        return True

    def _inside(self, z: Array) -> Array:
        """For a constraint, a point of its set near z, and off the boundary where it can be."""
        return self._split(z, 1.0)[0]

    def _violation(self, z: Array) -> Array:
        """z less the nearest point of the domain. A prox with so short a step only projects."""
        rest = self._split(z, _NO_STEP)[1]
        return rest * (np.abs(rest) > math.sqrt(_NO_STEP) * np.abs(rest).max())

    def _check(self, space: Space) -> None:
        """Raise if h cannot act on ``space``."""
        if self._needs_real and space.is_complex:
            raise ValueError(
                f"{type(self).__name__} compares entries, so it needs a real argument, but this "
                "one is complex. Use a linear map that returns the real part."
            )
        for name in self._arrays:
            checks.broadcast(getattr(self, name), space.shape, f"{type(self).__name__}: {name}")
            if np.iscomplexobj(getattr(self, name)) and not space.is_complex:
                raise ValueError(
                    f"{type(self).__name__}: {name} is complex but the argument is real. "
                    f"Use {name}.real."
                )

    def _verify(self, space: Space) -> None:
        """Raise if probes show that h and its prox disagree; for code that is not ours."""

    def _doubt(self, y: Array, slope: Array, step: Any, tolerance: float) -> str | None:
        """Why ``slope`` may not be a subgradient at y, which the prox at y + step · slope claimed.

        It is asked before a run is certified and when one stalls, and is for code that is not ours.
        """
        return None

    def _pieces(self, space: Space) -> list[Piece] | None:
        """New pieces whose sum is h under a barrier; None if h keeps its Moreau envelope."""
        return None

    def _bend(self, z: Array, step: Any) -> Bend | None:
        """The curvature of the Moreau envelope at a real z, if it is known."""
        return None

    def _slopes(self, shape: tuple[int, ...]) -> Any:
        """How steep h can be along each entry; 0 for a constraint, or if it is not known."""
        return 0.0

    def _centre(self, z: Array) -> Any:
        """The point from which z is measured: the origin, unless h has its kinks elsewhere."""
        return 0.0

    def _pool(self, values: Array) -> Any:
        """One value per entry, averaged over the entries that must share a step."""
        return values if self.separable else values.mean()

    def _miss(self, y: Array, slope: Array, witness: Array) -> Array:
        """``slope`` less its nearest subgradient at y, or else less the known one."""
        return slope - witness

    def _value(self, z: Array) -> float:
        return self._penalty(z) if self._allows(z) else math.inf

    def _value_near(self, z: Array, y: Array) -> float:
        """h(z), or h(y) where z misses the domain."""
        return self._penalty(z if self._allows(z) else y)


class Entrywise(SolverTerm):
    """A sum over the entries, each of which can have a step of its own."""

    separable = True

    def _bend(self, z: Array, step: Any) -> Bend:
        return Bend(np.maximum(1 - self.prox_derivative(z, step)(np.ones(z.shape)), 0.0))


class Weighted(Entrywise):
    """Each entry has a weight, which is its steepest slope unless a subclass says otherwise."""

    _arrays = ("weight",)

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self.weight = checks.weights(weight, "weight")

    def _slopes(self, shape: tuple[int, ...]) -> Any:
        return self.weight


def _argument(term: SolverTerm, z: ArrayLike) -> Array:
    array = checks.numeric_array(z, "z")
    term._check(Space.of(array))
    return array


def _step(term: SolverTerm, step: Any, z: Array) -> Any:
    if not (term.separable and np.ndim(step)):
        return checks.number(step, "step")
    steps = checks.broadcast(checks.weights(step, "step"), z.shape, f"{type(term).__name__}: step")
    pooled = term._pool(steps)  # It is 0 where h ignores the entry.
    if not steps.all() or not np.all(np.isclose(pooled, steps, atol=0) | (pooled == 0)):
        raise ValueError("step must be positive, and equal over the entries that the term couples.")
    return steps
