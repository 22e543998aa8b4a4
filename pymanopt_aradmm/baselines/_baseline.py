"""What the rivals share: their settings, the limits of their reach, and a subgradient."""

from collections.abc import Callable
from typing import Any, ClassVar

from pymanopt_aradmm import terms
from pymanopt_aradmm._model.model import Beginning, Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.residuals import relative_gap
from pymanopt_aradmm._model.state import State, States
from pymanopt_aradmm._run.options import DrivenOptimizer
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array

# The inner loops of SOC and MADMM end once their steps have shrunk to this share of the first.
INNER_ACCURACY = 0.1
# A line search asks for this share of the decrease that the slope promises.
DECREASE = 1e-4
# A prox with this share of the natural step moves its argument by next to nothing.
_TINY_STEP = 1e-8


def _has_piecewise_linear_term(model: Model) -> bool:
    """The prox of these has the Jacobian diag(not pinned), which Newton steps rely on."""
    term = model.h
    while isinstance(term, terms.Shifted):
        term = term.term
    return isinstance(term, terms.L1 | terms.Hinge | terms.Box) and not model.A.codomain.is_complex


# What a method needs of a problem, in words and as a test. The tests are made in order.
Needs = dict[str, Callable[[Model], bool]]
CONVEX: Needs = {"a convex term": lambda model: model.h.convex}
LINEAR: Needs = {
    "a linear map": lambda model: model.A.is_linear,
    "a manifold with the metric of its ambient space": lambda model: model.geometry.ambient,
}
FINITE: Needs = {"a term with no constraint": lambda model: model.nonsmooth.is_finite}
PIECEWISE_LINEAR: Needs = {"one real L1, Hinge or Box term": _has_piecewise_linear_term}


class Baseline(DrivenOptimizer):
    _needs: ClassVar[Needs] = CONVEX

    def __init__(self, settings: dict[str, float | None], options: dict[str, Any]) -> None:
        super().__init__(**options)
        self._settings: dict[str, Any] = {
            name: None if value is None else checks.number(value, name)
            for name, value in settings.items()
        }

    def _parameters(self) -> dict[str, Any]:
        return dict(self._settings)

    def _prepare(self, problem: Any, beginning: Beginning) -> tuple[Model, States]:
        model, states = super()._prepare(problem, beginning)
        for need, is_met in self._needs.items():
            if not is_met(model):
                raise ValueError(
                    f"{self} needs {need}, which this problem lacks. Use ARADMM instead."
                )
        return model, states

    def _state(self, model: Model, point: Point, y: Array, multiplier: Array, *sizes: Any) -> State:
        """``sizes`` are the length of the step, then ρ and τ if the method has them."""
        estimate = relative_gap(model, point, point.image - y)
        return State(str(self), point, y, multiplier, estimate, *sizes)


class NestedBaseline(Baseline):
    """An ADMM that takes several steps on each subproblem."""

    def __init__(
        self,
        *,
        rho: float | None = None,
        step: float | None = None,
        inner_iterations: int = 100,
        **options: Any,
    ) -> None:
        super().__init__({"rho": rho, "step": step}, options)
        self._settings["inner_iterations"] = checks.integer(inner_iterations, "inner_iterations")


def default_penalty(model: Model, *, identity: float, general: float, curvature: float) -> float:
    """A multiple of ρ₀, one for A = I and one for other maps, plus one of L / ‖A‖²."""
    multiple = identity if model.A.is_identity else general
    return multiple * model.raw_scales.penalty + curvature * model.raw_scales.stiffness


def subgradient(model: Model, z: Array) -> tuple[Array, Array]:
    """A point next to z, and a subgradient of h there."""
    step = _TINY_STEP / model.raw_scales.penalty
    y, remainder = model.h._split(z, step)
    return y, remainder * (1 / step)
