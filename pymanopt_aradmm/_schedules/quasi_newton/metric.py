"""First guesses at the inverse Hessian of the augmented Lagrangian, for L-BFGS to update.

At large ρ the Hessian is dominated by ρ AᵀDA, where D marks the entries at which the prox is
pinned. That part is known exactly, and it splits over the columns of x.
"""

from functools import cached_property

import numpy as np

from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._schedules.quasi_newton.factors import Factorise, Solve, factoriser
from pymanopt_aradmm._schedules.quasi_newton.lagrangian import Value
from pymanopt_aradmm._schedules.quasi_newton.lbfgs import Guess
from pymanopt_aradmm._support.arrays import Array, norm

# The Gauss-Newton guess keeps one array the size of x per column of x, so it takes this many.
_MAX_COLUMNS = 15
# Below this multiple of ρ₀ the Lagrangian is well conditioned, unless A itself is not.
_STIFF_PENALTY = 100.0
# The pinned set drifts, so the factors are renewed after this many steps.
_LIFETIME = 4
# The share of the remaining curvature that stands in for it on the diagonal.
_DAMPING = 0.3
# The diagonal is at least this share of the largest curvature, so that Cholesky succeeds.
_LEAST_DIAGONAL = 1e-12


class Metric:
    """The Gauss-Newton guess, where it is cheap."""

    def __init__(self, model: Model) -> None:
        self._model, space = model, model.geometry.space
        plain = len(space.shape) <= 2 and not model.A.codomain.is_complex
        self._matrix = model.A.matrix() if plain else None
        if self._matrix is not None and self._matrix.shape[1] != space.shape[0]:
            self._matrix = None

    @cached_property
    def _factors(self) -> tuple[Factorise, Array] | None:
        model = self._model
        if self._matrix is None or model.geometry.columns > _MAX_COLUMNS:
            return None
        if model.h._stiffness(model.start.image, model.start.image) is None:
            return None
        factorise, basis = factoriser(self._matrix), model.geometry.normal_basis()
        return None if factorise is None or basis is None else (factorise, basis)

    def gauss_newton(self, here: Value, age: int) -> Guess | None:
        """A new guess, if one is due at this step of a subproblem."""
        model, rho = self._model, here.lagrangian.rho
        units = here.lagrangian.units
        needed = rho >= _STIFF_PENALTY * model.certificate.scales.penalty and units.steps_as_given
        if age % _LIFETIME or not needed or self._factors is None:
            return None
        (factorise, basis), columns = self._factors, model.geometry.columns
        marks = np.asarray(model.h._stiffness(here.y, here.remainder))
        marks = (marks if units.as_given else marks / units.rows**2).reshape(-1, columns)
        solve = factorise(marks, self._damping(here))
        return _on_tangent_space(solve, here.point.x.reshape(-1, columns), basis, 1 / rho)

    def _damping(self, here: Value) -> float:
        """σ/ρ, where σ stands in for the curvature of f and of the manifold."""
        scales, point, flat = self._model.certificate.scales, here.point, self._model.geometry.flat
        bending = 0.0 if flat else norm(point.gradient + here.pulled) / norm(point.x)
        sigma = _DAMPING * max(bending, scales.lipschitz)
        return max(sigma / here.lagrangian.rho, _LEAST_DIAGONAL * scales.operator_norm**2)


def _on_tangent_space(solve: Solve, x: Array, basis: Array, scale: float) -> Guess:
    """v ↦ scale · M⁻¹(v − xS), with the S in the span of ``basis`` that makes it tangent."""
    n, p = x.shape
    solved = np.ascontiguousarray(solve(np.broadcast_to(x, (p, n, p))))
    normals = basis.transpose(2, 1, 0)  # By column of S, row of S, and member of the basis.
    stacked = normals.reshape(p * p, len(basis))
    schur = stacked.T.dot((x.T @ solved @ normals).reshape(stacked.shape))
    multiplier = stacked.dot(np.linalg.solve(schur, stacked.T))

    def apply(_: Array, v: Array) -> Array:
        d = solve(v.reshape(n, p).T[:, :, None])
        d -= solved @ multiplier.dot(d[:, :, 0].dot(x).ravel()).reshape(p, p, 1)
        return np.multiply(d[:, :, 0].T, scale, order="C").reshape(v.shape)

    return apply
