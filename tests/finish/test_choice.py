"""When first-order steps give way to the barrier."""

import numpy as np
import pytest
from oracles import composite
from pymanopt import manifolds

from pymanopt_aradmm import ARADMM, terms
from pymanopt_aradmm._finish.choice import Choice
from pymanopt_aradmm._model.model import Beginning, Model
from pymanopt_aradmm._model.state import Objection, Reason
from pymanopt_aradmm._run.report import consistent_state


def poisson_lasso(seed):
    """Its cost rises exponentially, so a step that is a little too long meets a wall."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(0, 0.3, (300, 100))
    counts = rng.poisson(np.exp(matrix @ (rng.normal(size=100) * (rng.random(100) < 0.1))))

    def cost(x):
        return np.sum(np.exp(matrix @ x) - counts * (matrix @ x))

    def gradient(x):
        return matrix.T @ (np.exp(matrix @ x) - counts)

    problem = composite(manifolds.Euclidean(100), cost, gradient, nonsmooth=terms.L1(2.0))
    return problem, gradient


@pytest.mark.parametrize("by_factor", [False, True])
def test_only_what_a_factor_alone_can_see_hands_over_at_once(by_factor):
    model = Model(poisson_lasso(0)[0], 1e-6, Beginning(np.zeros(100)), is_default=True)
    state = consistent_state(model, model.start, None, model.first_multiplier)
    objection = Objection(Reason.DECREASE, by_factor=by_factor)
    assert Choice(model).after_step(state, objection) == by_factor


@pytest.mark.parametrize("seed", range(4))
def test_steps_without_a_line_search_survive_an_exponential_wall(seed):
    """The problem is convex, so the lasso's conditions prove the minimum."""
    problem, gradient = poisson_lasso(seed)
    result = ARADMM(verbosity=0).run(problem, initial_point=np.zeros(100))
    assert result.converged
    slopes, signs = gradient(result.point), np.sign(result.auxiliary)
    assert np.abs(result.point - result.auxiliary).max() < 1e-5
    assert np.abs(slopes).max() <= 2 + 1e-3
    np.testing.assert_allclose(slopes[signs != 0], -2 * signs[signs != 0], atol=1e-3)
