"""What a run reports: on the way, and at its end."""

import enum
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from pymanopt.optimizers.optimizer import OptimizerResult


class Status(enum.Enum):
    """Why a run ended. Only ``CONVERGED`` vouches for the answer."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    MAX_TIME = "max_time"
    MAX_COST_EVALUATIONS = "max_cost_evaluations"
    MIN_STEP_SIZE = "min_step_size"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"
    NOT_FINITE = "not_finite"
    INFEASIBLE = "infeasible"
    STALLED = "stalled"
    UNBOUNDED = "unbounded"


class Residuals(NamedTuple):
    """The three residuals of Definition 2.3 in the paper.

    Attributes:
        stationarity: ‖P(∇f − A*λ)‖, P being the projection on the tangent space.
        subgradient: dist(−λ, ∂h(y)), or an upper bound on it.
        feasibility: ‖Ax − y‖.
    """

    stationarity: float
    subgradient: float
    feasibility: float


@dataclass(frozen=True)
class KKT:
    """How far a triple (x, y, λ) is from the optimality conditions.

    Attributes:
        relative: The residuals over max(‖∇f‖, ‖A*λ‖), ‖λ‖ and ‖Ax‖ respectively, in equilibrated
            units and with offsets and wild values left out.
        absolute: The residuals in the problem's own units.
    """

    relative: Residuals
    absolute: Residuals

    @property
    def residual(self) -> float:
        """The largest relative residual, which ``tolerance`` bounds."""
        return max(self.relative)

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value:.1e}" for name, value in self.relative._asdict().items())
        return f"KKT(relative: {listed})"


@dataclass(frozen=True, kw_only=True, eq=False)
class Iterate:
    """What a callback sees. The fields mean what they do in ``Result``, and the arrays are copies.

    Attributes:
        iteration: Counted from 1.
        phase: The name of the rule that took this step.
    """

    iteration: int
    point: Any
    cost: float
    gradient_norm: float
    step_size: float
    phase: str
    auxiliary: Any = None
    multiplier: Any = None
    kkt: KKT | None = None
    gradient_evaluations: int = 0


class Bookmark(NamedTuple):
    """Where in its schedule a run was, so that ``warm_start`` can go on from there.

    Attributes:
        phase: That of its last step.
        rho: The penalty there.
        height: The duality gap of a barrier that was cut short there, or 0.
        pieces: How many unfinished runs in a row have led to it, itself included.
        visits: The points that it took to get there, if the choice of the finish rests on them.
    """

    phase: str = "start"
    rho: float = math.nan
    height: float = 0.0
    pieces: int = 0
    visits: int = 0

    def after(self, state: Any, visits: int, *, goes_on: bool) -> "Bookmark":
        """For the next run, which has ended at this state. With no step, it is still here."""
        last = self if state.phase == "start" else state
        if goes_on:
            return Bookmark(
                last.phase, last.rho, last.height, self.pieces + 1, self.visits + visits
            )
        return Bookmark(
            last.phase, last.rho, visits=self.visits + visits if last.phase == "barrier" else 0
        )


@dataclass(kw_only=True, repr=False)
class Result(OptimizerResult):
    """Pymanopt's ``OptimizerResult``, with a certificate. All fields describe the same iterate.

    ``cost`` is f(x) + h(Ax) at ``point``; a constraint that ``point`` misses is taken at y.
    ``gradient_norm`` is the absolute stationarity residual. After a plain ``pymanopt.Problem``,
    ``auxiliary``, ``multiplier`` and ``kkt`` are None.

    Attributes:
        auxiliary: y ≈ Ax, the output of the prox: it has the exact zeros and meets the
            constraints. A list if ``nonsmooth`` was one.
        multiplier: The λ that certifies the point, shaped like ``auxiliary``.
        kkt: The residuals.
        converged: Whether the point is a local minimum, to within the tolerance.
        status: Why the run ended; ``stopping_criterion`` says so in words.
        gradient_evaluations: At how many points a gradient was taken.
    """

    auxiliary: Any
    multiplier: Any
    kkt: KKT | None
    converged: bool
    status: Status
    gradient_evaluations: int
    _bookmark: Bookmark = Bookmark()  # noqa: RUF009 - It is immutable, and serves older pickles.

    def __repr__(self) -> str:
        if self.kkt is None:
            accuracy = f"gradient norm {self.gradient_norm:.1e}"
        else:
            accuracy = ", ".join(
                f"{name} {value:.1e}" for name, value in self.kkt.relative._asdict().items()
            )
        verdict = "converged" if self.converged else f"not converged ({self.status.name})"
        lines = [
            f"Result: {verdict}",
            f"  cost       {self.cost:.10g}",
            f"  residuals  {accuracy}",
            f"  work       {self.iterations} iterations, {self.gradient_evaluations} gradients, "
            f"{self.time:.3g} s",
        ]
        return "\n".join(lines if self.converged else [*lines, f"  {self.stopping_criterion}"])
