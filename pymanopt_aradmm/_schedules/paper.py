"""Algorithm 1 of Deng, Jin, Hu and Wang (2025), and nothing else."""

import itertools
from dataclasses import dataclass, fields
from math import log

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.residuals import relative_gap
from pymanopt_aradmm._model.state import State, States
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import norm


def algorithm_1(
    model: Model, rho0: float, c_rho: float, c_tau: float, gamma0: float, c_gamma: float
) -> States:
    x, lam = model.start, model.first_multiplier
    y0 = model.initial_auxiliary
    if y0 is None:
        y0 = model.h._split(x.image - lam / rho0, 1 / rho0)[0]
    first_gap = norm(x.image - y0)

    for k in itertools.count():
        rho = c_rho * k ** (1 / 3) if k else rho0
        tau = c_tau / k ** (1 / 3) if k else c_tau

        # The prox leaves the remainder (Ax − λ/ρ) − y⁺, so this subgradient is ρ(Ax − y⁺) − λ.
        y, remainder = model.h._split(x.image - lam * (1 / rho), 1 / rho)
        subgradient = rho * remainder
        step = -tau * model.descent(x, x.pullback(subgradient))
        x = model.move(x, step)

        violation = x.image - y
        gap, gamma = norm(violation), 0.0
        if gap:
            gamma = gamma0 * first_gap * log(2) ** 2 / (gap * (k + 1) ** 2 * log(k + 2))
        if k:
            gamma = min(gamma, c_gamma / (k ** (1 / 3) * log(k + 1) ** 2))
        certificate = lam - rho * violation
        lam = lam - gamma * violation

        estimate = relative_gap(model, x, violation)
        yield State(
            "Algorithm 1", x, y, certificate, estimate, norm(step), rho, tau, gamma, subgradient
        )


@dataclass(frozen=True)
class PaperSchedule:
    """Run Algorithm 1 alone: one gradient, one prox and one retraction per iteration.

    This is the schedule that the paper's theorem covers. Its residual falls like k^(−1/3), so it
    rarely reaches the default tolerance. A constant left out is calibrated from the problem.

    Args:
        rho0: The first penalty, ρ₀.
        c_rho: Later penalties are c_rho · k^(1/3).
        c_tau: The primal steps are c_tau · k^(−1/3), and c_tau at k = 0.
        gamma0: γ₀, which bounds the total movement of the multiplier.
        c_gamma: The dual steps are at most c_gamma / (k^(1/3) log²(k + 1)).
    """

    rho0: float | None = None
    c_rho: float | None = None
    c_tau: float | None = None
    gamma0: float | None = None
    c_gamma: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if (value := getattr(self, field.name)) is not None:
                object.__setattr__(self, field.name, checks.number(value, field.name))

    def _states(self, model: Model) -> States:
        scales = model.raw_scales
        c_rho = self.c_rho or scales.penalty
        rho0 = self.rho0 or scales.penalty
        yield from algorithm_1(
            model,
            rho0,
            c_rho,
            self.c_tau or scales.step(max(rho0, c_rho)),
            self.gamma0 or min(rho0, scales.penalty),
            self.c_gamma or scales.penalty,
        )
