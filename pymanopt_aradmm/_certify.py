"""The verdict on a point that comes without a multiplier, and so the search for one."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from pymanopt_aradmm._model.jacobian import Jacobian
from pymanopt_aradmm._model.model import Beginning, Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.residuals import residuals
from pymanopt_aradmm._model.state import State
from pymanopt_aradmm._optimizer import ARADMM
from pymanopt_aradmm._result import Iterate, Result, Status
from pymanopt_aradmm._run.monitor import residual_of
from pymanopt_aradmm._run.report import consistent_state, describe
from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm._verdict.verdict import objection_to

# A search for a multiplier makes at most so many sweeps.
_SWEEPS = 100
# A run that looks for one is this much more accurate than the verdict.
_FINER = 0.1


def certify(problem: Any, point: Any, *, tolerance: float = 1e-6) -> Result:
    """Say whether any solver's point is a local minimum, by the verdict that ``ARADMM`` gets.

    The point stays where it is. If no multiplier is at hand, ``ARADMM`` runs from a copy of it, so
    this can take as long as a solve.

    Args:
        problem: A ``CompositeProblem`` or a plain ``pymanopt.Problem``.
        point: A point of the manifold, to within rounding.
        tolerance: As in ``ARADMM``. For a plain problem it bounds the norm of the gradient.

    Returns:
        A ``Result`` with the best multiplier that was found. If it has not ``converged``, its
        status is ``STALLED``, and ``stopping_criterion`` says why and how much lower a run ends.
    """
    started, solver = time.perf_counter(), ARADMM(tolerance=tolerance, min_gradient_norm=tolerance)
    if point is None:
        raise ValueError("point is None. Pass the point to certify, such as a result's point.")
    with np.errstate(all="ignore"):
        model = solver._prepare(problem, Beginning(point, prefix=""))[0]
        here, run = Point(model.geometry.admit(point, "point"), model), None
        state = fitted(model, here, 0 * here.image, _SWEEPS)
        iterate, fault = _judged(model, state)
        if fault:
            state, run = borrowed(model, state)
            iterate, fault = _judged(model, state)
    sentence = f"Not certified. {fault} {_outlook(iterate.cost, run)}" if fault and run else ""
    names = "point", "cost", "gradient_norm", "step_size", "auxiliary", "multiplier", "kkt"
    return Result(
        **{name: getattr(iterate, name) for name in names},
        iterations=0,
        stopping_criterion=sentence or "Certified. The point is a local minimum.",
        time=time.perf_counter() - started,
        cost_evaluations=model.cost_evaluations + (run.cost_evaluations if run else 0),
        gradient_evaluations=model.gradient_evaluations + (run.gradient_evaluations if run else 0),
        log={"optimizer": "certify", "iterations": None},
        converged=not fault,
        status=Status.STALLED if fault else Status.CONVERGED,
    )


def _judged(model: Model, state: State) -> tuple[Iterate, str | None]:
    """With the reason why it is no minimum, if it is none."""
    if not (iterate := describe(model, state, 0)):
        raise ValueError("The cost or its gradient is NaN or infinite at point. Check its bounds.")
    if not residual_of(iterate) <= model.tolerance:
        found = iterate.kkt or f"gradient norm {iterate.gradient_norm:.1e}"
        return iterate, f"The residuals are above the tolerance of {model.tolerance:g}: {found}."
    if objection := objection_to(model, state, 0):
        return iterate, objection.reason.value
    step = model.scales.rows**2 / model.scales.penalty
    return iterate, model.h._doubt(state.y, state.subgradient, step, model.tolerance)


def _outlook(cost: float, run: Result) -> str:
    how = "converges" if run.converged else f"ends {run.status.name}"
    change = "lower" if run.cost <= cost else "higher: the point may gain by missing a constraint"
    return (
        f"From here ARADMM {how} at {run.cost:.10g}, which is {abs(cost - run.cost):.3g} {change}."
    )


def fitted(model: Model, point: Point, multiplier: Array, sweeps: int) -> State:
    """The state at a point, after sweeps that lower ‖P(∇f − A*λ)‖ with −λ a subgradient near F(x).

    They are proximal gradient steps on the dual of the linearised problem
    min ⟨∇f, d⟩ + h(F(x) + Jd) + ‖d‖² / 2t. They do not evaluate f.
    """
    model.remeasure(point)
    scales, jacobian = model.scales, Jacobian(model, point, model.scales.sizes(point.x))
    step = scales.rows**2 / scales.balanced_penalty
    t = scales.columns**2 / (scales.balanced_penalty * scales.operator_norm**2)
    for _ in range(sweeps if point.image.size else 0):
        move = model.geometry.project(
            point.x, -t * model.descent(point, -point.pullback(multiplier))
        )
        z = point.image + jacobian.push(move) - step * multiplier
        multiplier = model.h._split(z, step)[1] / -step
    # The first prox mends the multiplier, so that the second leaves the free rows of y at F(x).
    mended = consistent_state(model, point, None, multiplier)
    return consistent_state(model, point, None, mended.multiplier)


def borrowed(model: Model, state: State) -> tuple[State, Result]:
    """Run ARADMM from a state, and take its multiplier if that fits the point better."""
    finer, seconds = _FINER * model.tolerance, max(model.budgets[0] - time.perf_counter(), 0.0)
    solver = ARADMM(tolerance=finer, min_gradient_norm=finer, max_time=seconds, verbosity=0)
    given = None if model.plain else model.nonsmooth.to_user(state.multiplier, dual=True)
    x = model.geometry.to_user(state.point.x)
    run = solver.run(model.problem, initial_point=x, initial_multiplier=given)
    if (found := model.nonsmooth.from_user(run.multiplier, "multiplier", dual=True)) is not None:
        states = [fitted(model, state.point, found, sweeps) for sweeps in (0, _SWEEPS)]
        state = min(state, *states, key=lambda each: _badness(model, each))
    return state, run


def _badness(model: Model, state: State) -> tuple[bool, float]:
    """A state that passes comes first, and else the one with the least residual."""
    residual = residuals(model, state).residual
    return not residual <= model.tolerance or bool(objection_to(model, state, 0)), residual
