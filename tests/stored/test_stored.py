"""What users pickled with a release opens whole.

Formats 1, 2 and 3 are from the commits 27e0ece, af66f79 and b96d5a3, and format 4 from 0.3.0.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
from pymanopt.manifolds import Euclidean
from stored.write import DATA, TRACE, values

from pymanopt_aradmm import ARADMM, CompositeProblem, problems, solve_sdp

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
FILES = sorted(Path(__file__).parent.glob("*.pickle"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_stored_objects_give_what_they_gave(path):
    stored, then = pickle.loads(path.read_bytes())
    now = values(stored)
    for name in then:
        np.testing.assert_allclose(now[name], then[name], rtol=1e-7, atol=1e-12, err_msg=name)
    assert "object at" not in repr([stored["result"], stored["terms"][:-1], stored["classifier"]])


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_stored_terms_still_serve_in_a_run(path):
    target = DATA[:4]
    for term in pickle.loads(path.read_bytes())[0]["terms"]:
        problem = CompositeProblem(
            Euclidean(4, 3),
            cost_and_gradient=lambda x: (np.sum((x - target) ** 2) / 2, x - target),
            nonsmooth=term,
            linear_map=np.eye(4),
        )
        result = ARADMM(verbosity=0).run(problem, initial_point=0 * target)
        assert result.converged, term
        np.testing.assert_allclose(result.point, term.prox(target, 1), atol=1e-4)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_stored_results_serve_as_warm_starts(path):
    stored, solver = pickle.loads(path.read_bytes())[0], ARADMM(verbosity=0)
    result = solver.run(problems.sparse_pca(DATA, 2, 1.0), warm_start=stored["result"])
    assert result.converged
    assert result.cost == pytest.approx(stored["restarts"].best.cost)
    for earlier in stored.get("programs", []):
        again = solve_sdp(DATA.T @ DATA, *TRACE, optimizer=solver, warm_start=earlier)
        assert again.converged
        assert again.value == pytest.approx(np.linalg.eigvalsh(DATA.T @ DATA)[0], rel=1e-5)


def test_stored_problems_are_still_solved():
    for problem in pickle.loads(FILES[1].read_bytes())[0]["problems"]:
        result = ARADMM(verbosity=0).run(problem, initial_point=np.eye(3, 2))
        assert result.converged
        assert result.cost == pytest.approx(problem.cost(result.point))
