"""The Pymanopt optimizer that ARADMM and the baselines share: settings in, driver out."""

import abc
import difflib
import inspect
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_aradmm._composite.problem import CompositeProblem
from pymanopt_aradmm._model.model import Beginning, Model
from pymanopt_aradmm._model.state import States
from pymanopt_aradmm._result import Iterate, Result
from pymanopt_aradmm._run.driver import Driver, Limits
from pymanopt_aradmm._run.monitor import Monitor
from pymanopt_aradmm._support import checks, pymanopt_internals

_SYNONYMS = {
    **dict.fromkeys(["tol", "rtol", "atol", "gtol", "ftol", "xtol", "eps", "eps_rel"], "tolerance"),
    **dict.fromkeys(["max_iter", "max_iters", "maxiter", "maxit", "niter"], "max_iterations"),
    **dict.fromkeys(["time_limit", "timeout"], "max_time"),
    **dict.fromkeys(["verbose", "disp", "show"], "verbosity"),
    "x0": "initial_point",
}
_OF_RUN = {"initial_point", "initial_auxiliary", "initial_multiplier", "warm_start"}
_OF_OTHER_OPTIMIZERS = {
    name: optimizer
    for optimizer, names in {
        "ConjugateGradient": "beta_rule orth_value line_searcher",
        "TrustRegions": "miniter kappa theta rho_prime use_rand rho_regularization mininner "
        "maxinner Delta_bar Delta0",
        "NelderMead": "reflection expansion contraction",
        "ParticleSwarm": "population_size nostalgia social",
    }.items()
    for name in names.split()
}


class DrivenOptimizer(Optimizer):
    """A subclass supplies ``_states``, a generator of iterates. See ``ARADMM`` for the keywords."""

    _is_default = False
    _check_gradient = True  # For optimizers that were pickled without it.

    def __init__(
        self,
        *,
        tolerance: float = 1e-6,
        callback: Callable[[Iterate], Any] | None = None,
        max_time: float = 1000,
        max_iterations: float = 50_000,
        min_gradient_norm: float = 1e-6,
        min_step_size: float = 0.0,
        max_cost_evaluations: float = math.inf,
        verbosity: int = 2,
        log_verbosity: int = 0,
        log_points: bool = True,
        progress_bar: bool = False,
        check_gradient: bool = True,
        **unknown: Any,
    ) -> None:
        for name in unknown:
            raise TypeError(f"{type(self).__name__} has no keyword {name}. {self._advice(name)}")
        self._check_gradient = bool(check_gradient)
        self._tolerance = checks.number(tolerance, "tolerance")
        if self._tolerance >= 1:
            raise ValueError(f"tolerance is relative, so {tolerance} certifies nothing. Try 1e-6.")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of one iterate, not {callback!r}.")
        budgets: dict[str, Any] = {
            "max_time": checks.number(max_time, "max_time", zero=True, infinite=True),
            "max_iterations": checks.budget(max_iterations, "max_iterations"),
            "max_cost_evaluations": checks.budget(max_cost_evaluations, "max_cost_evaluations"),
            "min_step_size": checks.number(min_step_size, "min_step_size", zero=True),
        }
        self._limits = Limits(**budgets, callback=callback)
        self._gradient_tolerance = checks.number(min_gradient_norm, "min_gradient_norm", zero=True)
        self._display: dict[str, Any] = {
            "verbosity": checks.integer(verbosity, "verbosity", least=0),
            "log_points": log_points,
            "progress_bar": progress_bar,
        }
        super().__init__(
            **budgets,
            min_gradient_norm=self._gradient_tolerance,
            verbosity=verbosity,
            log_verbosity=checks.integer(log_verbosity, "log_verbosity", least=0),
        )

    def _advice(self, name: str, to_run: bool = False) -> str:
        if name in _OF_OTHER_OPTIMIZERS:
            return f"It belongs to Pymanopt's {_OF_OTHER_OPTIMIZERS[name]}, and can be dropped."
        signatures = map(inspect.signature, (type(self), DrivenOptimizer))
        ours = {
            p.name for s in signatures for p in s.parameters.values() if p.default is not p.empty
        }
        close = difflib.get_close_matches(_SYNONYMS.get(name, name), ours | _OF_RUN, 1)
        if not close:
            return f"Its keywords are {', '.join(sorted(_OF_RUN if to_run else ours))}."
        if close[0] in _OF_RUN:
            return f"Use run(problem, {close[0]}=...)."
        return f"Use {type(self).__name__}({close[0]}=...)." if to_run else f"Use {close[0]}."

    def run(
        self,
        problem: Any,
        *,
        initial_point: Any = None,
        initial_auxiliary: Any = None,
        initial_multiplier: Any = None,
        warm_start: Result | None = None,
        **unknown: Any,
    ) -> Result:
        """Solve a problem. No argument is modified.

        Args:
            problem: A ``CompositeProblem``; ``ARADMM`` also takes a plain ``pymanopt.Problem``.
            initial_point: Where to start; a random point of the manifold if left out.
            initial_auxiliary: y₀, such as an earlier result's ``auxiliary``.
            initial_multiplier: λ₀, such as an earlier result's ``multiplier``. The run then stays
                near ``initial_point``.
            warm_start: An earlier result to go on from, in place of all three. It may be of
                another problem with the same shapes.
        """
        for name in unknown:
            raise TypeError(f"run has no keyword {name}. {self._advice(name, to_run=True)}")
        started = time.perf_counter()
        with np.errstate(all="ignore"):
            beginning = Beginning.of(
                warm_start, initial_point, initial_auxiliary, initial_multiplier
            )
            model, states = self._prepare(problem, beginning)
            log = pymanopt_internals.new_log(self, self._parameters())
            log["stopping_criteria"]["tolerance"] = self._tolerance
            monitor = Monitor(log, **self._display)
            return Driver(model, self._limits, monitor, started, self._check_gradient).run(states)

    def _prepare(self, problem: Any, beginning: Beginning) -> tuple[Model, States]:
        if not isinstance(problem, CompositeProblem):
            raise TypeError(
                f"{self} cannot solve a {type(problem).__name__}. Pass a CompositeProblem."
            )
        model = Model(problem, self._tolerance, beginning, is_default=self._is_default)
        return model, self._states(model)

    @abc.abstractmethod
    def _parameters(self) -> dict[str, Any]:
        """The method's own settings, for the log."""

    @abc.abstractmethod
    def _states(self, model: Model) -> States:
        """Iterates 1, 2, … from ``model.start``."""
