"""Write the pickles of a release: run this with that release installed, and commit the file.

Each object is stored beside plain values that it gave then, for ``test_stored.py`` to compare.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pyproximal
from pymanopt.manifolds import Oblique, Stiefel

import pymanopt_aradmm
from pymanopt_aradmm import (
    ARADMM,
    CompositeProblem,
    PaperSchedule,
    baselines,
    estimators,
    linear_maps,
    multistart,
    problems,
    terms,
)

DATA = np.sin(np.arange(60.0).reshape(20, 3) ** 2) * [3, 2, 0.1]
DIRECTIONS = DATA[:4].T / np.linalg.norm(DATA[:4], axis=1)
TRACE = np.eye(3).reshape(1, 9), 1, 1


def objects():
    problem, seen = problems.sparse_pca(DATA, 2, 1.0), []
    logged = ARADMM(verbosity=0, log_verbosity=1, max_iterations=3, callback=seen.append)
    simple = terms.L1, terms.L2, terms.LInf, terms.ElasticNet, terms.Nuclear, terms.Huber
    simple += terms.Hinge, terms.NonNegative, terms.L1Ball, terms.Simplex
    return {
        "result": logged.run(problem, initial_point=np.eye(3, 2)),
        "iterate": seen[-1],
        "restarts": multistart(ARADMM(verbosity=0), problem, 2),
        "optimizers": [
            ARADMM(verbosity=0, tolerance=1e-9),
            ARADMM(verbosity=0, schedule=PaperSchedule(c_rho=2.0), max_iterations=9),
            baselines.RADMM(rho=50, step=0.005, smoothing=1e-9, verbosity=0, max_iterations=9),
        ],
        "terms": [
            *(kind() for kind in simple),
            terms.Box(-1, [1, 2, 3]),
            terms.Shifted(terms.L21(0.5, groups=[0, 1, 1, 0]), np.ones(3)),
            *(terms.Max(), terms.Equal([1, 2, 3]), terms.MCP(0.3), terms.SCAD(0.3)),
            *(terms.Cardinality(2, axis=0), terms.TruncatedSquares(threshold=5.0)),
            terms.Shifted(pyproximal.L1(0.5), 1.0),
            terms.Custom(terms.MCP(0.3), terms.MCP(0.3).prox, convex=False),
            terms.Custom(terms.L1(2), terms.L1(2).prox),
        ],
        "map": linear_maps.FirstDifference(1),
        "graphs": [linear_maps.Gradient((4, 5)), linear_maps.GraphDifference([[0, 1], [19, 2]])],
        "problems": [
            problem,
            problems.dpcp(DATA, 2),
            CompositeProblem(
                Stiefel(3, 2), nonsmooth=[terms.L21(), terms.Huber()], linear_map=[DATA, None]
            ),
        ],
        "transformers": [
            estimators.OrthogonalSparsePCA(2).fit(DATA),
            estimators.OrthogonalSparsePCA(2, n_nonzero=3).fit(DATA),
            estimators.RobustSubspace(2, random_state=0).fit(DATA),
        ],
        "classifier": estimators.SphereClassifier().fit(DATA, DATA[:, 0] > 0),
        "programs": [
            pymanopt_aradmm.solve_sdp(DATA.T @ DATA, *TRACE, optimizer=ARADMM(verbosity=0))
        ],
        **(since_0_3(problem) if hasattr(pymanopt_aradmm, "certify") else {}),
    }


def since_0_3(problem):
    maps, directions = pymanopt_aradmm.geodesic_maps, DIRECTIONS[:, ::-1]
    return {
        "certified": [pymanopt_aradmm.certify(problem, np.eye(3, 2))],
        "geodesic": [maps.Difference([[0, 1], [2, 3]]), maps.Residual(directions)],
        "views": [estimators.SparseCCA(1, n_nonzero=2).fit(DATA, np.cos(DATA))],
    }


def values(stored):
    result, problem = stored["result"], problems.sparse_pca(DATA, 1, 1.0)
    start = np.array([[0.8], [0.6], [0]])
    found = {
        "result": [result.point, result.auxiliary, result.multiplier],
        "verdict": [result.cost, *result.kkt.relative, result.status.name == "MAX_ITERATIONS"],
        "log": result.log["iterations"]["cost"],
        "iterate": stored["iterate"].point,
        "restarts": [*stored["restarts"].costs, stored["restarts"].best.cost],
        "optimizers": [o.run(problem, initial_point=start).cost for o in stored["optimizers"]],
        "proxes": [term.prox(DATA[:4], 0.5) for term in stored["terms"]],
        "map": stored["map"](DATA),
        "graphs": [each(DATA).sum() for each in stored.get("graphs", [])],
        "problems": [each.cost(np.eye(3, 2)) for each in stored.get("problems", [])],
        "transformers": [each.transform(DATA) for each in stored["transformers"]],
        "classifier": stored["classifier"].decision_function(DATA),
        "programs": [[each.value, each.bound] for each in stored.get("programs", [])],
        "certified": [[each.cost, each.converged] for each in stored.get("certified", [])],
        "geodesic": [
            CompositeProblem(Oblique(3, 4), nonsmooth=terms.L21(), nonlinear_map=each).cost(
                DIRECTIONS
            )
            for each in stored.get("geodesic", [])
        ],
        "views": [each.transform(DATA, np.cos(DATA)) for each in stored.get("views", [])],
    }
    return {name: np.asarray(value).tolist() for name, value in found.items()}


if __name__ == "__main__":
    things = objects()
    Path(sys.argv[1]).write_bytes(pickle.dumps((things, values(things)), protocol=4))
