"""The Hessian as a matrix, where the coordinates are few enough."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from pymanopt_aradmm._model.bounds import confined
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import MOST_DENSE
from pymanopt_aradmm._newton.hessian import DIFFERENCE, FORCING, MOST_PRODUCTS, Hessian
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._support.arrays import (
    EPSILON,
    ROUNDING,
    Array,
    flatten,
    norm,
    probe_generator,
)
from pymanopt_aradmm._support.krylov import Operator

# So many eigenvectors, and as many mixtures of them, are tried for a way down.
_TRIES = 3
# JᵀWJ is formed so many rows at a time, which needs few passes over J and no second copy of it.
_ROWS = 6


class DenseHessian(Hessian):
    """H as a matrix, in a basis of the free directions. Its answers hold at any conditioning.

    ``earlier`` lends its costly part, if it belongs to the same point and the same free directions.
    """

    is_exact = True

    def __init__(self, here: Value, earlier: Hessian | None = None) -> None:
        super().__init__(here, MOST_PRODUCTS)
        lender = earlier if isinstance(earlier, DenseHessian) else None
        lender = lender if lender and lender.here.point is here.point else None
        self._basis: Array = (
            lender._basis if lender and not self._model.bounds else self._free_basis()
        )
        self._smooth: Array
        self._pushed: Array
        self._root = self._held = np.zeros((0, len(self._basis)))
        if lender and np.array_equal(lender._basis, self._basis):
            self._smooth, self._pushed = lender._smooth, lender._pushed
        else:
            self._measure(list(map(self._model.geometry.tangents.unflatten, self._basis)))
        matrix, unflatten = self._smooth.copy(), self._model.A.codomain.unflatten
        for k in range(0, len(matrix), _ROWS):
            weighted = [flatten(self._weighted(unflatten(u))) for u in self._pushed[k : k + _ROWS]]
            matrix[k : k + _ROWS] += np.array(weighted) @ self._pushed.T
        self._matrix = np.nan_to_num((matrix + matrix.T) / 2, posinf=0.0, neginf=0.0)

    def _free_basis(self) -> Array:
        """In rows of length 1. Pivoting keeps coordinates of different units apart."""
        geometry, x, units = self._model.geometry, self.here.point.x, self.here.lagrangian.units
        space, free_part = geometry.tangents, self.here.free_part
        axes = (geometry.transport(x, x, space.unflatten(axis)) for axis in np.eye(space.size))
        q, r, _ = scipy.linalg.qr([flatten(free_part(axis)) for axis in axes], pivoting=True)
        spanning = np.ascontiguousarray(q.T[np.abs(r.diagonal()) > math.sqrt(DIFFERENCE)])
        basis = np.empty_like(spanning)
        for row, v in zip(basis, map(space.unflatten, spanning), strict=True):
            if units.whitening is None or self._model.bounds:
                row[...] = flatten(v / norm(v / self.spans))
            else:  # JᵀWJ would lose the digits that tell collinear columns apart.
                row[...] = flatten(units.expand(v)) * np.min(self.spans / units.columns)
        return basis

    def _measure(self, basis: list[Array]) -> None:
        point, image = self.here.point, self._model.A.codomain
        self._smooth, self._pushed = np.empty((len(basis),) * 2), np.empty((len(basis), image.size))
        for k, (bent, pushed) in enumerate(map(self._derivatives, basis)):
            self._smooth[k], self._pushed[k] = self._coordinates(bent), flatten(pushed)
        if not self._model.A.is_linear and image.size <= MOST_DENSE:
            # Unlike a difference, a pullback loses nothing to an offset in the map.
            for column, row in zip(self._pushed.T, np.eye(image.size), strict=True):
                column[...] = self._coordinates(point.pullback(image.unflatten(row)))

    def _coordinates(self, gradient: Array) -> Array:
        return self._model.geometry.inners(self.here.point.x, self._basis, flatten(gradient))

    def _vector(self, coordinates: Array) -> Array:
        return self._model.geometry.tangents.unflatten(coordinates @ self._basis)

    def _solve(self, radius: float) -> Array:
        """Each eigenvalue counts by its magnitude, plus a damping that vanishes with g."""
        gradient = self._coordinates(self.here.gradient)
        if not (damping := norm(gradient) / radius):
            return self._vector(0 * gradient)
        # A unit diagonal lets the small eigenvalues survive beside the penalty's large ones.
        scale = 1 / np.sqrt(np.abs(self._matrix.diagonal()) + damping)
        damped = _definite(scale[:, None] * self._matrix * scale) + np.diag(damping * scale**2)
        # With this root, the model is ‖w‖² / 2 + ⟨root g, w⟩, for the step rootᵀ w.
        self._root = lapack.dtrtri(np.linalg.cholesky(damped), lower=1)[0] * scale
        return self._vector(self._within_bounds(-self._root @ gradient) @ self._root)

    def _within_bounds(self, free: Array) -> Array:
        """The model's minimum where the bounds that the step would cross hold it exactly.

        Cutting such a step short instead would only creep up to the bound.
        """
        model, x, w = self._model, self.here.point.x, free
        held, targets = np.zeros((0, len(w))), np.zeros(0)
        moves = self._root @ self._basis
        for _ in range(len(w) if model.bounds else 0):
            step = model.geometry.tangents.unflatten(w @ moves)
            excess = flatten(step - model.allowed(x, step))
            beyond = np.abs(excess) / flatten(self.spans)
            if beyond.max() <= ROUNDING:
                break
            # Hold the entry that is crossed first.
            i = np.argmax(np.abs(excess) * (beyond > ROUNDING) / (np.abs(w @ moves) + 1e-300))
            size = norm(moves[:, i]) or 1.0
            held = np.vstack([held, moves[:, i] / size])
            targets = np.append(targets, (w @ moves[:, i] - excess[i]) / size)
            pinned = free + np.linalg.lstsq(held, targets - held @ free, rcond=None)[0]
            if not norm(pinned - free) < norm(free):  # The model would no longer fall.
                break
            w = pinned
        self._held = held
        return w

    def bend(self, step: Array) -> Array | None:
        """The second-order correction (Nocedal and Wright, section 15.6).

        The arc t · step + t² · bend follows a curved constraint, where a line would leave it.
        """
        model, point = self._model, self.here.point
        if (model.A.is_linear and model.geometry.flat) or model.plain or not norm(step):
            return None
        step = model.allowed(point.x, step)
        straight = np.linalg.lstsq(self._basis.T, flatten(step), rcond=None)[0] @ self._pushed
        miss = model.move(point, step).image - point.image - model.A.codomain.unflatten(straight)
        if not np.isfinite(miss).all():
            return None
        w = -self._root @ (self._pushed @ flatten(self._weighted(miss)))
        if len(self._held):
            w -= np.linalg.lstsq(self._held, self._held @ w, rcond=None)[0]
        bend = self._vector(w @ self._root)
        return bend if norm(bend / self.spans) < norm(step / self.spans) else None

    def suspects(self, least: float) -> Iterator[tuple[Array, float]]:
        """Also the flattest directions, along which a higher derivative may lead down."""
        if not len(self._basis):
            return
        values, vectors = np.linalg.eigh(self._matrix)
        weak = vectors[:, : max(np.sum(values <= least + DIFFERENCE * abs(values[-1])), 1)]
        mixtures = probe_generator().standard_normal((_TRIES * (weak.shape[1] > 1), weak.shape[1]))
        for u in (*weak.T[:_TRIES], *(mixtures @ weak.T), *self._off_the_bounds(weak)):
            for signed in map(self._inside_bounds, (u, -u)) if self._model.bounds else [u]:
                if size := norm(signed):
                    yield self._vector(signed / size), signed @ self._matrix @ signed / size**2

    def _off_the_bounds(self, weak: Array) -> Iterator[Array]:
        """In a corner, a product of coordinates changes only if all of them leave their bounds."""
        bounds, x = self._model.bounds, self.here.point.x
        if bounds:
            inward = np.zeros_like(self.here.gradient)
            inside = confined(bounds, x, 1.0)
            for bound in bounds:
                bound.of_vector(inward)[...] = bound.of_point(inside - x)
            span = weak.T @ self._basis
            yield weak @ np.linalg.lstsq(span.T, flatten(inward), rcond=None)[0]

    @functools.cached_property
    def _power_step(self) -> tuple[Array, Array]:
        """The matrix from a step to its coordinates, and one that favours low curvature there."""
        descent = np.eye(len(self._basis)) - self._matrix / (2 * norm(self._matrix) or 1.0)
        return np.linalg.pinv(self._basis), descent

    def _inside_bounds(self, u: Array) -> Array:
        """A bound that is touched but not pressed blocks one side. Seek the curvature within."""
        model, x, (inverse, descent) = self._model, self.here.point.x, self._power_step
        for _ in range(4 * len(u)):
            step = self._vector(descent @ u * (DIFFERENCE / (norm(u) or 1.0)))
            u, before = flatten(model.allowed(x, step)) @ inverse, u
            if norm(u / (norm(u) or 1.0) - before / (norm(before) or 1.0)) < FORCING**2:
                break
        return u


def _definite(matrix: Array) -> Array:
    """With each eigenvalue replaced by its magnitude, and none lost in rounding."""
    if not lapack.dpotrf(matrix - ROUNDING * np.eye(len(matrix)))[1]:  # The diagonal is at most 1.
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(np.abs(values), 10 * EPSILON * np.abs(values).max())) @ vectors.T


def is_dense(model: Model, products: int) -> bool:
    """Whether H costs about the ``products``, or few coordinates meet a stiff penalty."""
    return model.geometry.tangents.size <= 2 * products or (model.is_small and not model.plain)


def hessian_at(
    here: Value, products: int, earlier: Hessian | None = None, guess: Operator | None = None
) -> Hessian:
    if is_dense(here.lagrangian.model, products):
        return DenseHessian(here, earlier)
    return Hessian(here, products, guess)
