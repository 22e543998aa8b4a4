"""The Newton matrix K = H + JᵀWJ of one run: what it would cost, and its value at a point."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from pymanopt_aradmm._geometry.charts import Chart, Tangents
from pymanopt_aradmm._linalg.assembly import has_layout
from pymanopt_aradmm._linalg.costs import CALL, DENSE, MOST_NUMBERS, SCATTER, SPARSE
from pymanopt_aradmm._linalg.dense_systems import ColumnSystem, DenseSystem
from pymanopt_aradmm._linalg.factors import Solve
from pymanopt_aradmm._linalg.sparse_system import SparseSystem
from pymanopt_aradmm._linalg.systems import Shifted, pull, push
from pymanopt_aradmm._linalg.weights import Weights
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.derivatives import Derivatives
from pymanopt_aradmm._newton.smoothing import Smoothing
from pymanopt_aradmm._support.arrays import Array, flatten, probe_generator
from pymanopt_aradmm._support.lazy import lazy

# A first-order step makes about so many calls,
_CALLS = 15
# and so many passes over x and its image.
_PASSES = 20
# Apart from its derivatives and its factor, a Newton step costs as much as so many of those.
_BOOKKEEPING = 10
# Steps are guided well enough by a Hessian whose rows are right to this share.
_ACCURACY = 0.02
# The signs of its eigenvalues need this share, which is still above the error of a difference.
_EXACT = 1e-4
# A coordinate that its bounds fix is held by a diagonal this large.
_RIGID = 1e120


class Local(NamedTuple):
    """At one point: J, the product with K, the projection on the tangents, and K's solvers."""

    jacobian: Any
    times: Solve
    project: Solve
    shifted: Shifted


def matrix_of(model: Model) -> NewtonMatrix:
    """The finishes and the verdict share one."""
    model.matrix = model.matrix or NewtonMatrix(model)
    return model.matrix


def _first_order_cost(model: Model) -> float:
    """Of one step with one gradient, in the units of ``_linalg.costs``."""
    size = flatten(model.start.x).size + flatten(model.start.image).size
    # Automatic differentiation of f, or of a map, costs about as much again.
    traced = [b for b in model.nonsmooth.blocks if not (b.map.is_linear or b.map.by_hand)]
    passes = len(traced) + (1 if model.smooth.by_hand or model.smooth.is_zero else 2)
    return passes * (_CALLS * CALL + _PASSES * SPARSE * size)


class NewtonMatrix:
    """Nothing is probed, analysed or stored before a caller can afford it.

    It exists if the manifold has a chart, and each bound on x has a barrier.

    Attributes:
        has_barriers: Some term has one, or all are convex. Else the barrier finish has no use.
        spent: The cost of the rough solves so far.
    """

    def __init__(self, model: Model) -> None:
        geometry, terms = model.geometry, Smoothing(model)
        self._model, self._size = model, geometry.space.size
        self.chart = Chart(geometry)
        self.groups, self._rank = terms.groups, terms.rank
        self._step = _first_order_cost(model)
        border = self.chart.normal_count + terms.rank
        has_chart = self.chart.exists and (geometry.ambient or not model.smooth.riemannian)
        fits = border * max(self._size, terms.rank) <= MOST_NUMBERS
        self._least = math.inf  # What a Newton step costs, whatever its derivatives.
        if has_chart and fits and not set(terms.walls) & set(terms.envelopes):
            beside = DENSE * self._size * border**2 + SPARSE * terms.rank**3
            self._least = _BOOKKEEPING * self._step + beside
        self.has_barriers = model.h.convex or len(terms.envelopes) < len(terms.pieces)
        self._latest: tuple[Any, Any] = (None, None)
        self._systems: dict[Any, Any] = {}
        self.spent = 0.0

    @lazy
    def derivatives(self) -> Derivatives:
        return Derivatives(self._model, self.chart)

    def work(self, steps: float) -> float:
        """The cost of so many first-order steps, in the units of ``_linalg.costs``."""
        entries = self.derivatives.entries if "derivatives" in vars(self) else 0
        return steps * (self._step + _PASSES * SPARSE * entries)

    def cost(self, point: Point, most: float, steps: int) -> float:
        """Likewise of one Newton step, if what is done only once is shared among ``steps`` of them.

        Above ``most`` it is only a lower bound.
        """
        if self._least > most:
            return self._least
        gradient = self._step / 3
        gradients = self.derivatives.evaluations(point, (most - self._least) / gradient, steps)
        if (cost := self._least + gradient * gradients) > most:
            return cost
        # J alone may be too much, and then H need not be formed.
        if (least := cost + self._system(point, None, most - cost)[1]) > most:
            return least
        u = probe_generator().uniform(0.5, 1, flatten(point.image).size)
        hessian = self.derivatives.hessian(point, u, _ACCURACY)
        return cost + self._system(point, hessian, most - cost)[1]

    def _system(
        self, point: Point, hessian: Any, most: float
    ) -> tuple[DenseSystem | SparseSystem, float]:
        """The cheaper of the two, and the cost of one matrix by it."""
        jacobian = self._jacobian(point)
        dense = self._built(DenseSystem, point, jacobian)
        if not scipy.sparse.issparse(jacobian):
            return dense, dense.cost
        sparse = self._built(SparseSystem, point, jacobian)
        if sparse.least_cost > min(dense.cost, most):
            return dense, min(dense.cost, sparse.least_cost)
        sparse = self._systems.get("covering", sparse).covering(hessian)
        self._systems["covering"] = sparse  # Its pattern now holds that of H too.
        return min((dense, dense.cost), (sparse, sparse.cost), key=lambda pair: pair[1])

    def _jacobian(self, point: Point) -> Any:
        """The systems are built for its pattern, and forgotten when that changes."""
        jacobian, before = self.derivatives.jacobian(point), self._latest[0]
        if jacobian is not before:
            if scipy.sparse.issparse(before) and not has_layout(jacobian, before):
                self._systems = {}
            self._latest = jacobian, _compact(jacobian)
        return self._latest[1]

    def rough_price(self, point: Point) -> float:
        """Of a solve that guides a first-order step, in such steps. J must be given.

        It is infinite also where the manifold's normals alone are too dear.
        """
        if (
            self._least < _BOOKKEEPING**2 * self._step
            and self._model.geometry.ambient
            and self.derivatives.is_given
        ):
            return self._rough_system(point).rough_cost / self._step
        return math.inf

    def _rough_system(self, point: Point) -> Any:
        jacobian = self._jacobian(point)
        kind = SparseSystem if scipy.sparse.issparse(jacobian) else ColumnSystem
        return self._built(kind, point, jacobian)

    def rough_solver(
        self, point: Point, weights: Weights, force: Array, diagonal: Array
    ) -> Solve | None:
        """Of JᵀWJ plus a diagonal, with the manifold's bending under a force if that is stable."""
        jacobian, system = self._jacobian(point), self._rough_system(point)
        self.spent += system.rough_cost
        for bending in (flatten(force), 0 * flatten(force)):
            tangents = self._tangents(point, bending)
            if solve := system.form(tangents, jacobian, weights, None, exact=False)(diagonal):
                break
        return solve

    def _built(self, kind: type, point: Point, jacobian: Any) -> Any:
        if kind not in self._systems:
            tangents = self._tangents(point, np.zeros(self._size))
            self._systems[kind] = kind(jacobian, tangents, self.groups, self._rank)
        return self._systems[kind]

    @lazy
    def _equations(self) -> tuple[Array, Array]:
        """What the bounds fix: a mask of coordinates, and in columns the sums of simplices."""
        fixed, sums = np.zeros(self._size, bool), []
        if bounds := self._model.bounds:
            inside = bounds.term._inside(np.zeros(len(bounds.places)))
            held = bounds.term.prox_derivative(inside, 1.0)(np.ones_like(inside)) < 0.5
            fixed[bounds.places] = held & (bounds.coupled == 0)
            simplices = (
                own for own in bounds.term.packing.slices if np.all((held * bounds.coupled)[own])
            )
            sums = [np.isin(np.arange(self._size), bounds.places[own]) for own in simplices]
        return fixed, np.reshape(sums, (-1, self._size)).T.astype(float)

    def held(self, gradient: Array) -> Array:
        """The part of a gradient that those equations bear."""
        fixed, sums = self._equations
        return fixed * gradient + sums @ (gradient @ sums / sums.sum(axis=0))

    def _tangents(self, point: Point, gradient: Array) -> Tangents:
        return self.chart.tangents(flatten(point.x), gradient, self._equations[1])

    def at(self, point: Point, weights: Weights, u: Array, *, exactly: bool) -> Local:
        """J, and K for the multiplier u."""
        jacobian = self._jacobian(point)
        hessian = self.derivatives.hessian(point, u, _EXACT if exactly else _ACCURACY)
        system = self._system(point, hessian, math.inf)[0]
        gradient = point.euclidean_gradient
        if not self._model.geometry.flat:  # The manifold bends under the term's force too.
            gradient = gradient + point.flat_pullback(u)
        tangents = self._tangents(point, gradient)
        shifted = system.form(tangents, jacobian, weights, hessian)
        fixed = self._equations[0]

        def times(v: Array) -> Array:
            product = pull(jacobian, weights.times(push(jacobian, v), self.groups))
            product += tangents.back @ (tangents.bending @ (tangents.basis @ v))
            return product if hessian is None else product + hessian @ v

        return Local(
            jacobian,
            times,
            lambda v: tangents.project(v) * ~fixed,
            lambda diagonal: shifted(np.where(fixed, _RIGID, diagonal)),
        )


def _compact(matrix: Any) -> Any:
    """A Jacobian as an array, if JᵀJ costs less that way."""
    height, width = matrix.shape
    cheap = DENSE * height * width**2 < _CALLS * CALL + SCATTER * matrix.size**2 / max(height, 1)
    return matrix.toarray() if scipy.sparse.issparse(matrix) and cheap else matrix
