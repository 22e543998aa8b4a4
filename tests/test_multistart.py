import dask.array as da
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from oracles import nearest_point_problem, norm, soft
from pymanopt.manifolds import Sphere

from pymanopt_aradmm import ARADMM, baselines, multistart, problems, terms
from pymanopt_aradmm.estimators import OrthogonalSparsePCA

QUIET = ARADMM(verbosity=0)
PROBLEM = problems.sparse_pca(problems.make_sparse_pca_data(20, 60), 4, 0.3)
MEMORY_LIMIT = 600e6


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    size = {"n_workers": 1, "threads_per_worker": 2, "memory_limit": MEMORY_LIMIT}
    with LocalCluster(**local, **size) as cluster, Client(cluster) as client:
        yield client


def assert_same_runs(a, b):
    assert np.array_equal(a.costs, b.costs)
    assert np.array_equal(a.best.point, b.best.point)


def test_the_best_and_the_spread_describe_the_runs():
    runs = multistart(QUIET, PROBLEM, 6, seed=3)
    costs = [PROBLEM.cost(result.point) for result in runs.results]
    assert runs.best.cost == pytest.approx(min(costs))
    assert runs.spread == pytest.approx(max(costs) - min(costs))
    assert runs.spread > 0
    assert np.array_equal(multistart(QUIET, PROBLEM, 2, seed=3).costs, runs.costs[:2])
    assert not np.array_equal(multistart(QUIET, PROBLEM, 2, seed=4).costs, runs.costs[:2])


def test_an_unconverged_run_is_not_the_best():
    runs = multistart(QUIET, PROBLEM, 3)
    lowest = runs.best
    lowest.converged = False
    assert runs.best is not lowest


def test_it_runs_a_baseline(rng):
    target = rng.standard_normal(8)
    problem = nearest_point_problem(Sphere(8), target, nonsmooth=terms.L1(0.3))
    best = multistart(baselines.RADMM(verbosity=0), problem, 2).best
    np.testing.assert_allclose(best.point, soft(target, 0.3) / norm(soft(target, 0.3)), atol=1e-4)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_the_answer_does_not_depend_on_the_workers(backend):
    with joblib.parallel_config(backend=backend):
        parallel = multistart(QUIET, PROBLEM, 4, n_jobs=2)
    assert_same_runs(parallel, multistart(QUIET, PROBLEM, 4))


def test_a_dask_array_gives_the_in_memory_answer(client, rng):
    X = rng.standard_normal((900, 3)) @ rng.standard_normal((3, 12)) + 1e6
    X[:, 4] = 7.1
    lazy = da.from_array(X, chunks=(200, 5))
    ours, expected = OrthogonalSparsePCA(2).fit(lazy), OrthogonalSparsePCA(2).fit(X)
    np.testing.assert_allclose(ours.components_, expected.components_, atol=1e-5)
    np.testing.assert_allclose(ours.transform(lazy).compute(), expected.transform(X), atol=1e-3)
    with pytest.raises(ValueError, match="NaN"):
        OrthogonalSparsePCA(2).fit(lazy * np.nan)


def test_a_dask_array_larger_than_the_workers_memory_is_fitted(client):
    planted = np.r_[np.full(4, 0.5), np.zeros(16)]
    noise = da.random.default_rng(0).random((4_000_000, 20), chunks=(50_000, 20))
    X = noise + 3 * (noise @ planted)[:, None] * planted
    assert X.nbytes > MEMORY_LIMIT
    np.testing.assert_allclose(OrthogonalSparsePCA(1).fit(X).components_[0], planted, atol=1e-3)


def test_the_same_call_runs_on_dask(client):
    """It comes last: where Pymanopt finds PyTorch, importing it fills the worker's memory."""
    before = client.run(lambda dask_worker: dask_worker.state.executed_count)
    with joblib.parallel_config(backend="dask"):
        remote = multistart(QUIET, PROBLEM, 4, n_jobs=-1)
    assert client.run(lambda dask_worker: dask_worker.state.executed_count) != before
    assert_same_runs(remote, multistart(QUIET, PROBLEM, 4))


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="optimizer"):
        multistart(PROBLEM, QUIET)
    with pytest.raises(ValueError, match="n_starts"):
        multistart(QUIET, PROBLEM, 0)
