from math import log, pi

import numpy as np
import pytest
from oracles import composite, l1_residuals, norm, orthonormal, pca_problem, soft, solve
from pymanopt.manifolds import Stiefel

from pymanopt_aradmm import ARADMM, PaperSchedule, Status, terms

WEIGHT = 0.1
CONSTANTS = {"rho0": 1.5, "c_rho": 2.0, "c_tau": 0.05, "gamma0": 4.0, "c_gamma": 0.6}


@pytest.fixture
def setting(rng):
    data, matrix = rng.standard_normal((9, 12)) / 4, rng.standard_normal((15, 12)) / 5
    problem = pca_problem(data, 3, nonsmooth=terms.L1(WEIGHT), linear_map=matrix)
    return problem, data, matrix, orthonormal(rng, 12, 3)


def transcription(data, A, x, y, steps, rho0, c_rho, c_tau, gamma0, c_gamma):
    """Algorithm 1 as printed, on Pymanopt's own geometry."""
    manifold, lam = Stiefel(*x.shape), np.zeros_like(y)
    first_gap = norm(A @ x - y)
    for k in range(steps):
        rho = c_rho * k ** (1 / 3) if k else rho0
        tau = c_tau * k ** (-1 / 3) if k else c_tau
        y = soft(A @ x - lam / rho, WEIGHT / rho)
        gradient = -data.T @ data @ x + A.T @ (rho * (A @ x - y) - lam)
        x = manifold.retraction(x, -tau * manifold.projection(x, gradient))
        bounds = (
            gamma0 * first_gap * log(2) ** 2 / (norm(A @ x - y) * (k + 1) ** 2 * log(k + 2)),
            c_gamma / (k ** (1 / 3) * log(k + 1) ** 2) if k else np.inf,
        )
        yield x, y, lam - rho * (A @ x - y), np.argmin(bounds)
        lam = lam - min(bounds) * (A @ x - y)


def record(problem, x0, steps, y0=None):
    seen = []
    optimizer = ARADMM(
        schedule=PaperSchedule(**CONSTANTS),
        max_iterations=steps,
        callback=seen.append,
        verbosity=0,
        log_verbosity=1,
    )
    return seen, optimizer.run(problem, initial_point=x0, initial_auxiliary=y0)


@pytest.mark.parametrize("own_y0", [False, True])
def test_it_equals_a_transcription_iterate_by_iterate(setting, own_y0):
    problem, data, A, x0 = setting
    y0 = 0.5 * A @ x0 if own_y0 else soft(A @ x0, WEIGHT / CONSTANTS["rho0"])
    seen, _ = record(problem, x0, 150, y0 if own_y0 else None)
    expected = list(transcription(data, A, x0, y0, 150, **CONSTANTS))
    for iterate, (x, y, certificate, _) in zip(seen, expected, strict=True):
        np.testing.assert_allclose(iterate.point, x, atol=1e-11)
        np.testing.assert_allclose(iterate.auxiliary, y, atol=1e-11)
        np.testing.assert_allclose(iterate.multiplier, certificate, atol=1e-11)
    assert own_y0 or {bound for *_, bound in expected[1:]} == {0, 1}  # Each bound on γ was active.


def test_the_bounds_of_lemma_3_1_hold(setting):
    problem, _, A, x0 = setting
    seen, result = record(problem, x0, 500)
    rho, gamma = (result.log["iterations"][name] for name in ("rho", "gamma"))
    # λ_k is recovered from the certificate λ̄ = λ_k − ρ_k (Ax − y).
    lam = [s.multiplier + r * (A @ s.point - s.auxiliary) for s, r in zip(seen, rho, strict=True)]
    points = [x0] + [s.point for s in seen]
    first_gap = norm(A @ x0 - soft(A @ x0, WEIGHT / CONSTANTS["rho0"]))
    largest, lipschitz = CONSTANTS["gamma0"] * pi**2 / 6 * first_gap, WEIGHT * np.sqrt(lam[0].size)
    assert 0 < max(map(norm, lam)) <= largest
    for k in range(len(lam) - 1):
        moved = norm(A, 2) * norm(points[k + 1] - points[k])
        assert norm(lam[k + 1] - lam[k]) <= gamma[k] * ((lipschitz + largest) / rho[k] + moved)


def test_the_residual_falls_at_about_the_theorems_rate(problem, start):
    options = {"schedule": PaperSchedule(), "log_verbosity": 1, "log_points": False}
    result = solve(problem, start, max_iterations=10_000, **options)
    log_ = result.log["iterations"]
    worst = np.max([log_["stationarity"], log_["subgradient"], log_["feasibility"]], axis=0)
    k = np.geomspace(300, 10_000, 20).astype(int)
    assert -0.42 < np.polyfit(np.log(k), np.log(worst[k - 1]), 1)[0] < -0.25
    assert result.status is Status.MAX_ITERATIONS


def test_an_iteration_takes_one_gradient_one_prox_and_one_retraction(rng):
    calls = []

    class Counting(Stiefel):
        def retraction(self, point, tangent_vector):
            calls.append("retraction")
            return super().retraction(point, tangent_vector)

    term = terms.Custom(lambda z: abs(z).sum(), lambda z, t: calls.append("prox") or soft(z, t))
    problem = composite(
        Counting(6, 2), np.sum, lambda x: calls.append("gradient") or 1 + 0 * x, nonsmooth=term
    )
    counts, x0 = [], orthonormal(rng, 6, 2)
    for steps in (10, 30):
        calls.clear()
        solve(problem, x0, schedule=PaperSchedule(), max_iterations=steps)
        counts.append([calls.count(name) for name in ("gradient", "prox", "retraction")])
    assert list(np.subtract(counts[1], counts[0])) == [20, 20, 20]


def test_all_three_residuals_are_the_papers(setting):
    problem, data, A, x0 = setting
    result = record(problem, x0, 7)[1]
    gradient = -data.T @ data @ result.point
    absolute, relative = l1_residuals(problem.manifold, gradient, A, WEIGHT, result)
    assert absolute.min() > 1e-4
    np.testing.assert_allclose(result.kkt.absolute, absolute, rtol=1e-9)
    np.testing.assert_allclose(result.kkt.relative, relative, rtol=1e-9)


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "1"])
def test_a_senseless_constant_is_named(value):
    with pytest.raises((ValueError, TypeError), match="c_tau"):
        PaperSchedule(c_tau=value)
