"""Independent checks, written from the definitions. Nothing here calls the package's own maths."""

import numpy as np
import pymanopt
import scipy.optimize
from pymanopt import manifolds as m

from pymanopt_aradmm import ARADMM, CompositeProblem

norm = np.linalg.norm


def solve(problem, start=None, **options):
    return ARADMM(verbosity=0, **options).run(problem, initial_point=start)


def composite(manifold, cost, gradient, **split):
    function = pymanopt.function.numpy(manifold)
    return CompositeProblem(
        manifold,
        function(lambda x: cost(x)),
        euclidean_gradient=function(lambda x: gradient(x)),
        **split,
    )


def differentiated(manifold, cost=None, inner=None, **split):
    """By autograd. ``inner`` is the nonlinear map, and with no term the problem is a plain one."""
    function = pymanopt.function.autograd(manifold)

    def decorated(each):
        if isinstance(each, list):
            return list(map(decorated, each))
        return each and function(lambda *arrays: each(*arrays))

    if split.get("nonsmooth") is None:
        return pymanopt.Problem(manifold, decorated(cost))
    return CompositeProblem(manifold, decorated(cost), nonlinear_map=decorated(inner), **split)


def nearest_point_problem(manifold, target, **split):
    """min ‖x − target‖² / 2 + h(Ax)."""
    return composite(manifold, lambda x: norm(x - target) ** 2 / 2, lambda x: x - target, **split)


def pca_problem(data, p, **split):
    return composite(
        m.Stiefel(data.shape[1], p),
        lambda x: -np.sum((data @ x) ** 2) / 2,
        lambda x: -data.T @ (data @ x),
        **split,
    )


def seeded_point(manifold, seed):
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    point = manifold.random_point()
    np.random.set_state(state)  # noqa: NPY002
    return point


def gaussian(rng, shape, is_complex=False):
    real = rng.standard_normal(shape)
    return real + 1j * rng.standard_normal(shape) if is_complex else real


def orthonormal(rng, n, p):
    return np.linalg.qr(rng.standard_normal((n, p)))[0]


def soft(z, threshold):
    return z * np.maximum(1 - threshold / np.maximum(np.abs(z), 1e-300), 0)


def adjoint(x):
    return np.swapaxes(x, -1, -2).conj()


def tangent(manifold, x, v):
    """The orthogonal projection on the tangent space, by the textbook formula."""
    if isinstance(manifold, m.Stiefel | m.SpecialOrthogonalGroup | m.UnitaryGroup):
        return v - x @ (adjoint(x) @ v + adjoint(v) @ x) / 2
    if isinstance(manifold, m.Grassmann | m.ComplexGrassmann):
        return v - x @ (adjoint(x) @ v)
    if isinstance(manifold, m.Sphere):
        return v - np.sum(x * v) * x
    if isinstance(manifold, m.Oblique):
        return v - x * np.sum(x * v, axis=0)
    if isinstance(manifold, m.ComplexCircle):
        return v - x * (x.conj() * v).real
    if isinstance(manifold, m.Symmetric):
        return (v + adjoint(v)) / 2
    assert isinstance(manifold, m.Euclidean | m.ComplexEuclidean)
    return v


def l1_residuals(manifold, gradient, matrix, weight, result):
    """The absolute and relative residuals of Definition 2.3 for h = weight · ‖·‖₁."""
    x, y, multiplier = result.point, result.auxiliary, result.multiplier
    pulled, image = matrix.T @ multiplier, matrix @ x
    distance = np.where(y != 0, multiplier + weight * np.sign(y), soft(multiplier, weight))
    absolute = np.array(
        [norm(tangent(manifold, x, gradient - pulled)), norm(distance), norm(image - y)]
    )
    return absolute, absolute / [max(norm(gradient), norm(pulled)), norm(multiplier), norm(image)]


def minimise_by_cuts(function, centre, radius, iterations=4000):
    """The ellipsoid method. ``function`` returns a value (inf if infeasible) and a cut's normal."""
    n = len(centre)
    root, best, lowest = radius * np.eye(n), centre, np.inf
    for _ in range(iterations):
        value, normal = function(centre)
        if value < lowest:
            best, lowest = centre, value
        direction = root.T @ normal
        if norm(direction) < 1e-15:
            break
        direction /= norm(direction)
        move = root @ direction
        centre = centre - move / (n + 1)
        shrink = 1 - np.sqrt((n - 1) / (n + 1))
        root = n / np.sqrt(n**2 - 1) * (root - shrink * np.outer(move, direction))
    return best


def least_absolute_deviations(matrix, target):
    """min ‖Ax − b‖₁ as a linear program."""
    rows, columns = matrix.shape
    identity = np.eye(rows)
    return scipy.optimize.linprog(
        np.r_[np.zeros(columns), np.ones(2 * rows)],
        A_eq=np.hstack([matrix, identity, -identity]),
        b_eq=target,
        bounds=[(None, None)] * columns + [(0, None)] * (2 * rows),
    )


def mcp(r, weight, gamma):
    """Zhang's penalty of a modulus."""
    return np.where(r <= gamma * weight, weight * r - r**2 / (2 * gamma), gamma * weight**2 / 2)


def scad(r, weight, gamma):
    """Fan and Li's penalty of a modulus."""
    middle = (2 * gamma * weight * r - r**2 - weight**2) / (2 * (gamma - 1))
    outer = np.where(r <= gamma * weight, middle, (gamma + 1) * weight**2 / 2)
    return np.where(r <= weight, weight * r, outer)


def assert_solved(result, expected, atol=1e-5):
    """The point first, so that a false certificate is told from a missing one."""
    np.testing.assert_allclose(result.point, expected, rtol=0, atol=atol, err_msg=repr(result))
    assert result.converged, result.stopping_criterion
