import numpy as np
import pymanopt
import pytest
from oracles import l1_residuals, nearest_point_problem, norm, seeded_point, soft, solve
from pymanopt.manifolds import Euclidean, Sphere, Stiefel
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_aradmm import CompositeProblem, Result, baselines, problems, terms

MANIFOLD, TARGET = Stiefel(12, 1), np.random.default_rng(0).standard_normal((12, 1))
START = seeded_point(MANIFOLD, 0)
ROTATION = np.linalg.qr(np.random.default_rng(1).standard_normal((12, 12)))[0]


@pytest.mark.parametrize(
    ("name", "rotated"),
    [(n, r) for n in baselines.__all__ for r in (False, True) if (n, r) != ("AManPG", True)],
)
def test_each_rival_reaches_the_closed_form_with_an_honest_certificate(name, rotated):
    A = ROTATION if rotated else np.eye(12)
    problem = nearest_point_problem(
        MANIFOLD, TARGET, nonsmooth=terms.L1(0.6), linear_map=A if rotated else None
    )
    by_subgradients = name == "RSG" or (name == "SOC" and rotated)
    settings = {"decay": 0.99} if name == "RSG" else {}
    budget = 200 if name == "SOC" and rotated else 2000
    optimizer = getattr(baselines, name)(verbosity=0, max_iterations=budget, **settings)
    result = optimizer.run(problem, initial_point=START)

    assert isinstance(optimizer, Optimizer)
    assert isinstance(result, Result)
    expected = A.T @ soft(A @ TARGET, 0.6)
    accuracy = 1e-3 if by_subgradients else 1e-5
    np.testing.assert_allclose(result.point, expected / norm(expected), atol=accuracy)
    _, relative = l1_residuals(MANIFOLD, result.point - TARGET, A, 0.6, result)
    assert result.kkt.residual == pytest.approx(relative.max(), rel=1e-3)
    assert result.converged or by_subgradients


def test_amanpg_reaches_the_reference_value_for_compressed_modes():
    """The reference is what the ManPG authors' code gives."""
    problem = problems.compressed_modes(problems.make_hamiltonian(128), 4, 0.1)
    start = seeded_point(problem.manifold, 0)
    result = baselines.AManPG(verbosity=0).run(problem, initial_point=start)
    assert result.converged
    assert result.cost == pytest.approx(1.88494, rel=1e-3)


def test_amanpg_keeps_its_momentum_at_high_accuracy():
    """A subproblem solved too loosely makes the safeguard restart at every turn."""
    problem = problems.sparse_pca(
        problems.make_sparse_pca_data(20, 300, unit_spectrum=True), 8, 0.01
    )
    optimizer = baselines.AManPG(verbosity=0, tolerance=1e-8, max_iterations=1200)
    assert optimizer.run(problem, initial_point=seeded_point(problem.manifold, 0)).converged


@pytest.mark.parametrize("name", ["ALMSSN", "ALMSRTR"])
def test_the_newton_rivals_agree_with_the_default_on_dpcp(name):
    problem = problems.dpcp(problems.make_dpcp_data(100, 100, 8, n_normals=2, noise=0.01)[0], 2)
    start = seeded_point(problem.manifold, 0)
    result = getattr(baselines, name)(verbosity=0).run(problem, initial_point=start)
    assert result.converged
    assert result.cost == pytest.approx(solve(problem, start).cost, rel=0.02)


@pytest.mark.parametrize(
    ("name", "manifold", "split", "need"),
    [
        ("AManPG", MANIFOLD, {"linear_map": ROTATION}, "A = I"),
        ("AManPG", Sphere(12), {}, "a Stiefel manifold"),
        (
            "AManPG",
            MANIFOLD,
            {"nonsmooth": terms.L1(nonnegative=True)},
            "a term with no constraint",
        ),
        ("RSG", MANIFOLD, {"nonsmooth": terms.Box(-9, 9)}, "a term with no constraint"),
        ("SOC", Euclidean(12), {}, "a Stiefel, Sphere or Oblique"),
        ("ALMSSN", MANIFOLD, {"nonsmooth": terms.Nuclear()}, "one real L1"),
        ("ALMSRTR", MANIFOLD, {"nonsmooth": [terms.L1()] * 2}, "one real L1"),
    ],
)
def test_a_problem_beyond_a_rival_is_refused(name, manifold, split, need):
    problem = CompositeProblem(manifold, **{"nonsmooth": terms.L1()} | split)
    with pytest.raises(ValueError, match=f"{name} needs {need}"):
        getattr(baselines, name)().run(problem)


def test_a_rival_needs_a_composite_problem_and_sensible_settings():
    cost = pymanopt.function.autograd(MANIFOLD)(lambda x: x.sum())
    with pytest.raises(TypeError, match="CompositeProblem"):
        baselines.RADMM().run(pymanopt.Problem(MANIFOLD, cost))
    with pytest.raises(ValueError, match="rho"):
        baselines.RADMM(rho=-1)
