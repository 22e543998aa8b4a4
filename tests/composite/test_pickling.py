import copy
import functools
import pickle
import subprocess
import sys

import numpy as np
import pymanopt
import pytest
from oracles import norm, seeded_point, soft, solve
from pymanopt.manifolds import Sphere

from pymanopt_aradmm import CompositeProblem, problems, terms

DATA = np.random.default_rng(0).standard_normal((12, 5))
SCRIPT = """
import pickle, joblib, numpy as np, pymanopt
from pymanopt_aradmm import ARADMM, CompositeProblem, multistart, terms

sphere, target = pymanopt.manifolds.Sphere(3), np.array([4.0, 5.0, 0.5])

@pymanopt.function.autograd(sphere)
def cost(x):
    return -x @ target

sparse = CompositeProblem(sphere, cost, nonsmooth=terms.L1())
print(pickle.loads(pickle.dumps(sparse)).cost(np.array([1.0, 0, 0])))
for backend in ("multiprocessing", "loky"):
    with joblib.parallel_config(backend=backend):
        for problem in (sparse, pymanopt.Problem(sphere, cost)):
            print(multistart(ARADMM(verbosity=0), problem, 2, n_jobs=2).best.cost)
"""


@pytest.mark.parametrize(
    "problem",
    [
        problems.sparse_pca(DATA, 2, 0.5),
        problems.sparse_pca(DATA.T, 2, 0.5),
        problems.sparse_pca_from_covariance(DATA.T @ DATA, 2, 0.5),
        problems.sphere_classifier(DATA, np.sign(DATA[:, 0]), 0.01),
        problems.compressed_modes(problems.make_hamiltonian(16), 2, 0.1),
        problems.dpcp(DATA),
        problems.dictionary_learning(DATA),
    ],
)
def test_a_ready_made_problem_pickles(problem):
    start = seeded_point(problem.manifold, 0)
    expected = solve(problem, start).point
    assert np.array_equal(solve(pickle.loads(pickle.dumps(problem)), start).point, expected)


def test_a_problem_pickles_after_use_if_its_bare_functions_do():
    sphere, target = Sphere(5), DATA[0]
    smooth = pymanopt.Problem(sphere, pymanopt.function.autograd(sphere)(functools.partial(dot, 0)))
    pymanopt.optimizers.SteepestDescent(verbosity=0).run(smooth)
    problem = CompositeProblem.from_problem(smooth, nonsmooth=terms.L1(0.2))
    problem.label = "mine"
    twin = pickle.loads(pickle.dumps(problem))
    assert solve(twin).cost == pytest.approx(-norm(soft(target, 0.2)), abs=1e-5)
    assert twin.label == "mine"


def dot(row, x):
    return x @ DATA[row]


def test_decorated_functions_of_a_script_reach_other_processes(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    run = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    expected = [-3, *[-5, -norm([4, 5, 0.5])] * 2]
    assert list(map(float, run.stdout.split())) == pytest.approx(expected, abs=1e-4), run.stderr


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
@pytest.mark.parametrize("target", DATA[:3])
def test_a_problem_is_copied_though_its_functions_do_not_pickle(target, duplicate):
    sphere = Sphere(5)
    decorate = pymanopt.function.autograd(sphere)
    problem = CompositeProblem(
        sphere,
        decorate(lambda x: -x @ target),
        nonsmooth=terms.L1(0.1),
        nonlinear_map=decorate(lambda x: 2 * x),
    )
    problem.notes = [problem]
    twin = duplicate(problem)
    assert solve(twin, np.eye(5)[0]).cost == pytest.approx(-norm(soft(target, 0.2)), abs=1e-5)
    assert twin.notes[0] is (twin if duplicate is copy.deepcopy else problem)
    assert (twin.nonsmooth is problem.nonsmooth) == (duplicate is copy.copy)
