"""ARADMM: pick the schedule, and hand it to the driver."""

from collections.abc import Callable
from typing import Any

import pymanopt

from pymanopt_aradmm._finish.envelope import envelope_finish
from pymanopt_aradmm._model.model import Beginning, Model
from pymanopt_aradmm._model.state import States
from pymanopt_aradmm._result import Iterate
from pymanopt_aradmm._run.options import DrivenOptimizer
from pymanopt_aradmm._schedules.default import default_schedule
from pymanopt_aradmm._schedules.paper import PaperSchedule
from pymanopt_aradmm._support import checks


class ARADMM(DrivenOptimizer):
    """The adaptive Riemannian ADMM of Deng, Jin, Hu and Wang (2025), with a fast finish.

    It minimises f(x) + Σ hᵢ(Fᵢ(x)) for a ``CompositeProblem``. Given a plain ``pymanopt.Problem``
    it runs Riemannian L-BFGS, and leaves saddles in the same way.

    Args:
        schedule: A ``PaperSchedule`` to run Algorithm 1 alone. The default opens with it and then
            changes to a rule that converges fast.
        tolerance: A composite run has converged once the three relative residuals of its
            first-order (KKT) conditions are at most this, and the curvature shows no way down.
        search_effort: Trades time for a deeper minimum on a Stiefel manifold or a sphere. 0
            takes the first minimum, and 10 searches up to ten times as long as usual.
        callback: Called with an ``Iterate`` after every iteration. Return True to stop.
        **options: The keywords of Pymanopt's ``Optimizer``, and three more:

            - ``max_time=1000``, in seconds, ``max_iterations=50_000``,
              ``max_cost_evaluations=inf`` and ``min_step_size=0`` end a run unconverged.
            - ``min_gradient_norm=1e-6`` is the tolerance for a plain problem only.
            - ``verbosity=2`` prints a short table, 1 the last sentence, 0 nothing.
            - ``log_verbosity=1`` logs every iteration, and ``log_points=False`` omits the points.
            - ``progress_bar=True`` shows a tqdm bar.
            - ``check_gradient=False`` trusts hand-written derivatives without a test.
    """

    _entry: float | None = None  # Where a run of a multistart joins the path.
    _search_effort = 1.0  # For optimizers that were pickled without it.

    def __init__(
        self,
        *,
        schedule: PaperSchedule | None = None,
        tolerance: float = 1e-6,
        search_effort: float = 1.0,
        callback: Callable[[Iterate], Any] | None = None,
        **options: Any,
    ) -> None:
        if schedule is not None and not isinstance(schedule, PaperSchedule):
            raise TypeError(f"schedule must be None or a PaperSchedule(...), not {schedule!r}.")
        super().__init__(tolerance=tolerance, callback=callback, **options)
        self._schedule = schedule
        self._search_effort = checks.number(search_effort, "search_effort", zero=True)
        if schedule is not None and self._search_effort != 1:
            raise ValueError(
                "A PaperSchedule does not search. Leave out search_effort, or schedule."
            )

    @property
    def _is_default(self) -> bool:  # type: ignore[override]
        return self._schedule is None

    def _parameters(self) -> dict[str, Any]:
        return {"schedule": repr(self._schedule) if self._schedule else "default"}

    def _states(self, model: Model) -> States:
        return (
            self._schedule._states(model)
            if self._schedule
            else default_schedule(model, self._entry, self._search_effort)
        )

    def _prepare(self, problem: Any, beginning: Beginning) -> tuple[Model, States]:
        if not isinstance(problem, pymanopt.Problem):
            return super()._prepare(problem, beginning)
        given = {
            "schedule": self._schedule,
            f"{beginning.prefix}auxiliary": beginning.auxiliary,
            f"{beginning.prefix}multiplier": beginning.multiplier,
        }
        for name, value in given.items():
            if value is not None:
                raise ValueError(
                    f"{name} has no meaning for a plain pymanopt.Problem, which has no nonsmooth "
                    "term. Leave it out, or add a term with CompositeProblem.from_problem."
                )
        model = Model(problem, self._gradient_tolerance, beginning, is_default=True)
        return model, envelope_finish(model, model.start, None, model.scales.penalty)
