"""The method for x ≥ 0 on a Stiefel manifold, which never leaves that set.

Nonnegative orthogonal columns share no row, so a point is a partition of the rows, with a unit
vector on each part. The set has no interior, and a penalty method only creeps towards it. Here a
step lets each row keep its best column, a search seeds one column at a time again, and the
multiplier is written down at the end. On the set an ℓ1 term is linear, and is treated like f.
"""

import math
from typing import Any

import numpy as np
from pymanopt.manifolds import Stiefel

from pymanopt_aradmm._composite.stack import Block, Stack
from pymanopt_aradmm._geometry.partitions import disjoint, normalised
from pymanopt_aradmm._model.jacobian import PROBE_STEP, gradient_change
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import UNJUDGED, State, States
from pymanopt_aradmm._newton.watchdog import Watchdog
from pymanopt_aradmm._schedules.idle_rows import into_idle_rows
from pymanopt_aradmm._schedules.search import Descent, search
from pymanopt_aradmm._support.arrays import EPSILON, Array, inner, norm, probe_generator
from pymanopt_aradmm.terms import L1, Box

# At the default effort the search ends after so many fruitless tries for each column, of which it
# counts no fewer than this.
_PATIENCE, _FEW = 15, 8
# Or after so many steps, or when the steps times the entries of x reach this.
_MOST_STEPS, _WORK = 4000, 2e8
# The chance that a try throws away one more column.
_ONE_MORE = 0.3
# A descent is over when a step gains less than this share of the curvature, or after so many steps.
_SETTLED, _LONGEST_DESCENT = 1e-6, 100
# A step that fails is shortened by these factors in turn.
_DAMPINGS = 1 + np.append(0, 0.05 * 4.0 ** np.arange(20))
# No step moves a column by more than this multiple of its norm.
_LONGEST_MOVE = 10.0


def partition(model: Model, effort: float) -> States:
    """Yields nothing on any other kind of problem. Returns its last state, if it stalls."""
    if (rows := _Partition.of(model)) is None:
        return None
    x = model.start.x  # Each column takes the sign that keeps the more of it.
    start = model.at(disjoint(x * np.where(np.sum(x * np.abs(x), axis=0) < 0, -1, 1)))
    if not math.isfinite(start.cost + norm(start.gradient)):
        return None
    n, p = start.x.shape
    best = yield from search(
        model,
        rows.descent(start),
        rows.retry,
        lambda _: effort if n > p else 0.0,  # A square matrix has no row to spare for a seed.
        patience=_PATIENCE * max(p, _FEW),
        steps=min(_MOST_STEPS, _WORK / (n * p)),
    )
    return (yield from rows.finish(start if best is None else best.point))


class _Partition:
    """The objective f + ⟨weight, x⟩ on the set.

    Args:
        model: The problem.
        weights: Each term's ℓ1 weight, in the shape of x.
        holder: The index of a term that asks for x ≥ 0.
    """

    def __init__(self, model: Model, weights: list[Array], holder: int) -> None:
        self._model, self._weights, self._holder = model, weights, holder
        self._weight: Array = np.sum(weights, axis=0)
        self._generator = probe_generator()
        # The mean curvature of f along a coordinate, by Hutchinson's estimate of a trace.
        signs = probe_generator().choice([-1.0, 1.0], weights[0].shape)
        v = model.geometry.project(model.start.x, signs * (PROBE_STEP / math.sqrt(len(signs))))
        self._curvature = inner(v, gradient_change(model, model.start, v)) / (inner(v, v) or 1.0)

    @classmethod
    def of(cls, model: Model) -> "_Partition | None":
        """None unless x ≥ 0 and ℓ1 terms on x are all that there is, on one Stiefel manifold."""
        x, blocks = model.start.x, model.nonsmooth.blocks
        holders = [i for i, block in enumerate(blocks) if _asks_for_signs(block.term)]
        is_stiefel = type(model.geometry.manifold) is Stiefel and x.ndim == 2
        if not (is_stiefel and holders and all(map(_fits, blocks))):
            return None
        return cls(model, [0 * x + getattr(b.term, "weight", 0.0) for b in blocks], holders[-1])

    def descent(self, point: Point) -> Descent:
        """Steps as long as the mean curvature allows, since a shorter one moves no row.

        For a quadratic f that is nearly Hartigan's rule for k-means, on all the rows at once.
        """
        value, scale = self._value(point), 1.0
        if not math.isfinite(value):
            return
        for _ in range(_LONGEST_DESCENT):
            slope, curvatures = self._local(point)
            moved, lower, scale = self._step(point, slope, curvatures, scale, value)
            # The multiplier of x ≥ 0 is only worth finding at the end.
            size = norm(moved.x - point.x)
            yield (
                lower,
                State("partition", moved, moved.image, self._multiplier(0.0), UNJUDGED, size),
            )
            if not value - lower > _SETTLED * curvatures.sum():
                return
            point, value, scale = moved, lower, (1 + scale) / 2

    def _step(
        self, point: Point, slope: Array, curvatures: Array, scale: float, ceiling: float
    ) -> tuple[Point, float, float]:
        """A point no higher than the ceiling, its value, and the multiple of the curvatures used.

        If every step fails, x stays.
        """
        for damping in _DAMPINGS:
            stiff = damping * curvatures
            moved = self._model.at(_stepped(point.x, slope, scale * stiff, max(scale, 1) * stiff))
            if (value := self._value(moved)) <= ceiling:
                return moved, value, scale * damping
        return point, self._value(point), scale

    def retry(self, best: State, attempt: int) -> Descent:
        """Seed each column in turn again, and now and then another one too."""
        x = self._reseeded(best.point.x, attempt % self._weight.shape[1])
        while self._generator.random() < _ONE_MORE:
            x = self._reseeded(x, int(self._generator.integers(x.shape[1])))
        return self.descent(self._model.at(x))

    def _reseeded(self, x: Array, column: int) -> Array:
        """Throw a column away, and seed it with a random row and those that f draws to it."""
        x, seed = x.copy(), self._generator.integers(len(x))
        # If that row leads another column, the two change places first. So none becomes empty.
        for other in np.flatnonzero(x.argmax(axis=0) == seed).tolist():
            x[:, [column, other]] = x[:, [other, column]]
        spare = np.delete(np.arange(len(x)), np.delete(x.argmax(axis=0), column))
        size = math.ceil((1 - self._generator.random()) * 2 * np.count_nonzero(x) / x.shape[1])
        x[:, column] = x[seed] = 0.0
        x[seed, column] = 1.0
        pull = -self._model.at(normalised(x)).gradient[:, column]
        rows = spare[np.argsort(-pull[spare])[:size]]
        if len(rows := rows[(pull[rows] > 0) & (rows != seed)]):
            x[rows] = 0.0
            x[rows, column] = pull[rows] / pull[rows].max()
        return normalised(x)

    def finish(self, point: Point) -> States:
        """The steps of ``descent``, but with the lengths of Barzilai and Borwein (1988).

        Those converge faster, and move fewer rows. Returns its last state, if it stalls.
        """
        watchdog, size, scale = Watchdog(_LONGEST_DESCENT), 0.0, 1.0
        value = self._value(point)
        slope, curvatures = self._local(point)
        while True:
            state, x = self._certified(point, slope, curvatures, size), point.x
            passes = state.estimate <= self._model.tolerance
            if passes and (lower := into_idle_rows(self._model, point, self._weight, self._value)):
                return (yield from self.finish(lower))
            yield state
            ceiling = value + self._model.scales.gauge(point).blur(abs(value))
            point, value, scale = self._step(point, slope, curvatures, scale, ceiling)
            if not (size := norm(point.x - x)) or watchdog.has_stalled(state.estimate, value):
                return state
            before, (slope, curvatures) = slope, self._local(point)
            s = (point.x - x) * (x > 0) * (point.x > 0)
            bend = inner(s, slope - before)
            scale = bend / inner(s, s * curvatures) if bend > 0 else scale / 4

    def _value(self, point: Point) -> float:
        """NaN where f or its gradient is not finite, so that no step goes there."""
        value = point.cost + inner(self._weight, point.x)
        return value if math.isfinite(value + norm(point.gradient)) else math.nan

    def _local(self, point: Point) -> tuple[Array, Array]:
        """The gradient on the unit sphere of each column, and the mean curvature there."""
        gradient = point.gradient + self._weight
        radial = np.einsum("ij,ij->j", point.x, gradient)
        gradient -= radial * point.x
        least = np.sqrt(np.einsum("ij,ij->j", gradient, gradient)) / _LONGEST_MOVE
        curvatures = np.maximum(np.abs(self._curvature - radial), least)
        return gradient, np.maximum(curvatures, EPSILON * curvatures.max() or 1.0)

    def _multiplier(self, support: Any) -> Array:
        """λ, given the force with which x ≥ 0 holds up each entry."""
        parts = [-weight for weight in self._weights]
        parts[self._holder] += support
        return self._model.A.join(parts, -1) if isinstance(self._model.A, Stack) else parts[0]

    def _certified(self, point: Point, slope: Array, curvatures: Array, size: float) -> State:
        """With a multiplier that makes the point stationary, if any does.

        That needs g − xS ≥ 0 for a symmetric S, with equality where x > 0. The diagonal of S is
        fixed by the equalities. A row in column j only bounds the entries S[j, k] from above, and
        a margin below the least bound holds every zero of that row firmly.
        """
        x = point.x
        rows, owners = x.nonzero()
        bounds = np.full((x.shape[1],) * 2, np.inf)
        np.minimum.at(bounds, owners, slope[rows] / x[rows, owners, None])
        coupling = np.minimum(bounds, bounds.T) - np.minimum.outer(curvatures, curvatures)
        np.fill_diagonal(coupling, 0.0)
        multiplier = self._multiplier((slope - x @ coupling).clip(min=0) * (x == 0))
        # A row that no column holds may join any, and a row that one holds stays there.
        free = np.where(x.any(axis=1, keepdims=True), slope * (x > 0), slope.clip(max=0))
        estimate = norm(free) / (norm(point.gradient + self._weight) or 1.0)
        # The penalty at which the augmented Lagrangian is convex across the zeros.
        rho = 10 * (norm(coupling) + curvatures.max())
        return State("partition", point, point.image, multiplier, estimate, size, rho)


def _fits(block: Block) -> bool:
    return block.map.is_identity and (isinstance(block.term, L1) or _asks_for_signs(block.term))


def _asks_for_signs(term: Any) -> bool:
    """Whether it says x ≥ 0, and no more that matters to a unit vector."""
    is_box = isinstance(term, Box) and not np.any(term.lower) and np.all(term.upper >= 1)
    return bool(is_box or (isinstance(term, L1) and term.nonnegative))


def _stepped(x: Array, slope: Array, stiffness: Array, reluctance: Array) -> Array:
    """The step −slope / stiffness, after which each row keeps one column at most.

    A row goes where it gains most if the columns curve by ``reluctance``. Each column's leading
    row stays, so that none becomes empty.
    """
    rows, target = np.arange(len(x)), x - slope / stiffness
    root = np.sqrt(reluctance)
    owners = (x * root - slope / root).argmax(axis=1)
    owners[(target * x).argmax(axis=0)] = np.arange(x.shape[1])
    moved = np.zeros_like(x)
    moved[rows, owners] = np.maximum(target[rows, owners], 0.0)
    return normalised(moved)
