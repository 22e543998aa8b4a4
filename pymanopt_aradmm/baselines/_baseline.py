"""What the rivals share: their settings, the limits of their reach, and a subgradient."""

from typing import Any, NamedTuple

from pymanopt_aradmm import terms
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.residuals import relative_gap
from pymanopt_aradmm._model.state import State
from pymanopt_aradmm._run.options import DrivenOptimizer
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, probe_generator

# The inner loops of SOC and MADMM end once their steps have shrunk to this share of the first.
INNER_ACCURACY = 0.1
# A prox with this share of the natural step moves its argument by next to nothing.
_TINY_STEP = 1e-8


class Baseline(DrivenOptimizer):
    def __init__(self, settings: dict[str, float | None], options: dict[str, Any]) -> None:
        super().__init__(**options)
        self._settings: dict[str, Any] = {
            name: None if value is None else checks.number(value, name)
            for name, value in settings.items()
        }

    def _parameters(self) -> dict[str, Any]:
        return dict(self._settings)

    def _require(self, holds: bool, need: str) -> None:
        if not holds:
            raise ValueError(f"{self} needs {need}, which this problem lacks. Use ARADMM instead.")

    def _require_fit(self, model: Model) -> None:
        self._require(model.h.convex, "a convex term")

    def _require_linear_map(self, model: Model) -> None:
        self._require(model.A.is_linear, "a linear map")
        self._require(model.geometry.ambient, "a manifold with the metric of its ambient space")

    def _require_finite_term(self, model: Model) -> None:
        far = 1e30 * model.A.codomain.sample(probe_generator())
        self._require(model.h._allows(far) and model.h._allows(-far), "a term with no constraint")

    def _require_piecewise_linear_term(self, model: Model) -> None:
        """The prox of these has the Jacobian diag(not pinned), which Newton steps rely on."""
        term = model.h
        while isinstance(term, terms.Shifted):
            term = term.term
        fits = isinstance(term, terms.L1 | terms.Hinge | terms.Box)
        self._require(fits and not model.A.codomain.is_complex, "one real L1, Hinge or Box term")

    def _state(
        self, model: Model, point: Point, y: Array, multiplier: Array, *sizes: float
    ) -> State:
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


class PenaltyRecipe(NamedTuple):
    """A default ρ: a multiple of ρ₀, one for A = I and one for other maps, plus one of L / ‖A‖²."""

    identity: float
    general: float
    curvature: float

    def penalty(self, model: Model) -> float:
        scales, multiple = model.raw_scales, self.identity if model.A.is_identity else self.general
        stiffness = scales.lipschitz / scales.operator_norm**2
        return multiple * scales.penalty + self.curvature * stiffness


def subgradient(model: Model, z: Array) -> tuple[Array, Array]:
    """A point next to z, and a subgradient of h there."""
    step = _TINY_STEP / model.raw_scales.penalty
    y, remainder = model.h._split(z, step)
    return y, remainder * (1 / step)
