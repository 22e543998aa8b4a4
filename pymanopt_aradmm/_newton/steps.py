"""One descent step on the augmented Lagrangian, from the cheapest model of its Hessian that serves.

L-BFGS goes first, from a Gauss-Newton model where there is one. Once a subproblem has cost as much
as a few Newton steps, or the verdict has objected, Newton steps on the true Hessian take over.
"""

from __future__ import annotations

from pymanopt_aradmm._linalg.costs import CALL, SPARSE
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._newton.dense_hessian import hessian_at, is_dense
from pymanopt_aradmm._newton.gauss_newton import GaussNewton
from pymanopt_aradmm._newton.hessian import DIFFERENCE, MOST_PRODUCTS, Hessian
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._newton.lbfgs import LBFGS, Guess
from pymanopt_aradmm._support.arrays import ROUNDING, norm

# Newton steps take over after this many steps for each product that one of them needs. Under a
# short map, so many cost less than a step's bookkeeping, and a problem that small starts with them.
_STEPS_PER_PRODUCT, _FREE_PRODUCTS = 3, 12
# After a full step the trust radius is this multiple of its length.
_WIDENING = 4.0
# While conjugate gradients run out of products they get more, up to this multiple. So a stubborn
# problem of middling size comes to have its Hessian formed.
_PATIENT = 3


class Stepper:
    """The steps of one finish.

    Attributes:
        is_exact: Newton steps have taken over.
        is_iterated: The last step came from a Gauss-Newton model that conjugate gradients solve.
    """

    def __init__(self, model: Model, scale: float) -> None:
        self._model, self.lbfgs, self._gauss_newton = (
            model,
            LBFGS(model.geometry, scale),
            GaussNewton(model),
        )
        size, self._products = model.geometry.tangents.size, MOST_PRODUCTS
        # With a nonconvex term, loose solves leave the support free for longer, and end lower.
        products = size if self._dense and model.h.convex else MOST_PRODUCTS
        free = round(_FREE_PRODUCTS * CALL / (CALL + SPARSE * model.A.codomain.size))
        self._wait = _STEPS_PER_PRODUCT * (products - free)
        self.is_exact, self._radius = self._wait <= 0, 1.0
        self._hessian: Hessian | None = None
        self.is_iterated = False
        self.gradients = 0  # Of the last step, if no matrix modelled H.

    @property
    def _dense(self) -> bool:
        return is_dense(self._model, self._products)

    @property
    def creeps(self) -> bool:
        """Whether the steps are held to the length of a difference, as they are along a kink."""
        return self._radius < 10 * DIFFERENCE

    def step(self, here: Value, age: int) -> tuple[Value, float]:
        """The next iterate and its distance, which is 0 if no step helps.

        ``age`` counts the steps on this subproblem so far.
        """
        dense, guess = self._dense, None
        if not (self.is_exact and dense):
            stretch = 1.0 if self.is_exact else self.lbfgs.stretch
            guess, is_new = self._gauss_newton.guess(here, age, stretch)
            if is_new:
                self.lbfgs.clear()
        self.is_iterated = guess is not None and self._gauss_newton.is_iterated
        # Among the kinks of a penalty, the Gauss-Newton model is better than the true Hessian.
        smooth = guess is None or self._model.h._is_constraint
        self.is_exact |= age >= self._wait and (dense or smooth)
        found = self._newton_step(here, guess) if self.is_exact else None
        self.gradients = 0 if guess or (self.is_exact and dense) else 1
        if self.gradients and self.is_exact and self._hessian:
            self.gradients += self._hessian.calls
        if found is None and not (self.is_exact and dense):
            found = self.lbfgs.step(here, guess)
            found = found or (guess and self.lbfgs.step(here))
        return found or (here, 0.0)

    def _newton_step(self, here: Value, guess: Guess | None) -> tuple[Value, float] | None:
        x = here.point.x
        self._hessian = hessian = hessian_at(
            here, self._products, self._hessian, guess and (lambda v: guess(x, v))
        )
        direction = hessian.newton(self._radius)
        if hessian.calls >= self._products:
            self._products = min(self._products + self._products // 4, _PATIENT * MOST_PRODUCTS)
        found = here.lagrangian.search(here, direction + here.to_bounds, hessian.bend(direction))
        if found is None:
            self._radius = 1.0
            return None
        step, there = found
        length, meant = norm(step / hessian.spans), norm(direction / hessian.spans)
        full = length >= meant / 2
        if full:
            self._radius = max(self._radius, _WIDENING * length)
        elif not ((there.remainder != 0) & (here.remainder == 0)).any():
            # A step that only met a new constraint casts no doubt on the model.
            self._radius = max(length, ROUNDING)
        return there, self._model.geometry.norm(x, step)
