"""A user's own method, and the smooth part that it works with."""

import copy
import pickle

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from oracles import least_absolute_deviations, nearest_point_problem, seeded_point, soft
from pymanopt.manifolds import Euclidean, FixedRankEmbedded, Product, Sphere
from pymanopt.optimizers import SteepestDescent

from pymanopt_aradmm import CompositeProblem, Method, Status, multistart, problems, terms


class ProximalGradient(Method):
    def __init__(self, step=0.5, wasted=0, **options):
        super().__init__(verbosity=0, **options)
        self.step, self.wasted = step, wasted

    def iterates(self, problem, x):
        while True:
            for k in range(self.wasted):
                problem.smooth.euclidean_gradient(x + k + 1)
            x -= self.step * problem.smooth.euclidean_gradient(x)
            yield (x := problem.nonsmooth.prox(x, self.step))


class Replay(Method):
    def __init__(self, *steps):
        super().__init__(verbosity=0)
        self._steps = steps

    def iterates(self, problem, x):
        yield from self._steps


@pytest.fixture(params=range(3))
def lasso(request):
    target = np.random.default_rng(request.param).standard_normal(30)
    return nearest_point_problem(Euclidean(30), target, nonsmooth=terms.L1(0.4)), target


def test_a_generator_of_points_is_certified_at_the_soft_threshold(lasso):
    problem, target = lasso
    result = ProximalGradient(log_verbosity=1).run(problem, initial_point=(start := np.ones(30)))
    assert result.converged
    assert np.all(start == 1)
    assert np.allclose(result.point, soft(target, 0.4), atol=1e-5)
    assert np.allclose(result.multiplier, soft(target, 0.4) - target, atol=1e-5)
    assert result.log["optimizer_parameters"]["step"] == 0.5
    assert multistart(ProximalGradient(), problem, 2).best.cost == pytest.approx(result.cost)


def test_inner_gradients_are_counted_once_each(lasso):
    for wasted in (0, 3):
        method = ProximalGradient(0.01, wasted, max_iterations=40, log_verbosity=1)
        result = method.run(lasso[0], initial_point=np.ones(30))
        assert result.status is Status.MAX_ITERATIONS
        assert np.median(np.diff(result.log["iterations"]["gradient_evaluations"])) == 1 + wasted


def test_a_triple_is_judged_with_its_own_multiplier(lasso):
    problem, target = lasso
    x = soft(target, 0.4)
    assert Replay((x, x, x - target)).run(problem).iterations == 1
    wrong = Replay(*[(x + 0.1, x, x - target)] * 3).run(problem)
    assert wrong.status is Status.STALLED
    assert np.allclose(wrong.point, x + 0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_single_answer_under_a_map_gets_its_multiplier(seed):
    rng = np.random.default_rng(seed)
    rows, seen = rng.standard_normal((50, 8)), rng.standard_normal(50)
    term, x = terms.Shifted(terms.L1(), seen), least_absolute_deviations(rows, seen).x[:8]
    problem = CompositeProblem(Euclidean(8), nonsmooth=term, linear_map=rows)
    assert [Replay(each).run(problem).converged for each in (x, x + 1e-3)] == [True, False]


def test_a_method_that_diverges_returns_its_last_good_point(lasso):
    result = Replay(np.ones(30), np.full(30, np.nan)).run(lasso[0])
    assert result.status is Status.NOT_FINITE
    assert np.all(result.point == 1)


def test_mistakes_in_a_method_are_named(problem):
    class Returns(Method):
        def iterates(self, problem, x):
            return x

    with pytest.raises(TypeError, match=r"Returns\.iterates must yield"):
        Returns(verbosity=0).run(problem)
    with pytest.raises(ValueError, match="Replay yields, the point is not on the manifold"):
        Replay(2 * seeded_point(problem.manifold, 0)).run(problem)
    with pytest.raises(ValueError, match=r"Replay yields, the point.*shape"):
        Replay(np.ones(3)).run(problem)


def test_a_smooth_optimizer_takes_the_smooth_part_alone(rng):
    data = rng.standard_normal((40, 6)) * [3, 1, 1, 1, 1, 1]
    problem = problems.sparse_pca(data, 1, 0.5)
    x = SteepestDescent(verbosity=0).run(problem.smooth).point
    assert abs(np.linalg.svd(data)[2][0] @ x.ravel()) == pytest.approx(1)
    for twin in (copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        assert twin.smooth.cost(x) == problem.smooth.cost(x)
    with pytest.raises(TypeError, match=r"problem\.smooth"):
        problem.euclidean_gradient(x)


def test_the_smooth_part_keeps_the_layout_of_a_product():
    manifold = Product([Sphere(3), FixedRankEmbedded(4, 5, 2)])
    split = {"nonsmooth": terms.L1(), "factor": 0}
    x, (_, s, _) = point = seeded_point(manifold, 0)

    def both(point):
        x, (u, s, vt) = point
        return x[0] * s.sum(), [np.eye(3)[0] * s.sum(), (0 * u, x[0] + 0 * s, 0 * vt)]

    cost = pymanopt.function.autograd(manifold)(lambda x, u, s, vt: x[0] * anp.sum(s))
    for given in ({"cost_and_gradient": both}, {"cost": cost}):
        smooth = CompositeProblem(manifold, **given, **split).smooth
        first, (_, middle, _) = smooth.euclidean_gradient(point)
        assert smooth.cost(point) == pytest.approx(x[0] * s.sum())
        assert np.allclose(first, [s.sum(), 0, 0])
        assert np.allclose(middle, x[0])
    nothing = CompositeProblem(manifold, **split).smooth
    assert nothing.cost(point) == 0
    assert not nothing.euclidean_gradient(point)[1][0].any()
