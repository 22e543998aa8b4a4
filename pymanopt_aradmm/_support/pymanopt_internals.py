"""Every use of Pymanopt's private names, and the repairs to its manifolds' methods."""

import inspect
import threading
from typing import Any

import numpy as np
import pymanopt
from pymanopt import manifolds
from pymanopt.manifolds.manifold import Manifold
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_aradmm._support.arrays import Array, adjoint

_GLOBAL_GENERATOR = threading.RLock()


def require_supported_version() -> None:
    """Fail once and clearly if a private name that this module relies on is missing."""
    try:
        sphere = manifolds.SphereSubspaceIntersection(np.eye(2))
        ingredients(pymanopt.Problem(sphere, cost := pymanopt.function.numpy(sphere)(lambda x: 0)))
        undecorated(cost), subspace_projector(sphere), retracts_by_qr(manifolds.Stiefel(2, 1))
        new_log(pymanopt.optimizers.SteepestDescent(), {})
    except AttributeError as error:
        raise ImportError(
            f"pymanopt-aradmm supports Pymanopt 2.2.1, and this one differs: {error}. "
            "Install it with: pip install pymanopt==2.2.1"
        ) from error


def is_decorated(function: Any) -> bool:
    return hasattr(function, "get_gradient_operator")


def undecorated(function: Any) -> tuple[str, Any]:
    """The name of a decorated function's backend, and the function as the user wrote it."""
    return str(function._backend).lower(), function._original_function


def ingredients(problem: pymanopt.Problem) -> dict[str, Any]:
    """The cost, derivatives and preconditioner that the user gave, by their keywords.

    Pymanopt caches derived operators in the same attributes; only a supplied one wraps a
    decorated function.
    """
    given = {"cost": problem._original_cost}
    for name in ("riemannian_gradient", "euclidean_gradient", "euclidean_hessian"):
        if is_decorated(derivative := inspect.unwrap(getattr(problem, f"_{name}"))):
            given[name] = derivative
    if getattr(problem.preconditioner, "__module__", None) != pymanopt.Problem.__module__:
        given["preconditioner"] = problem.preconditioner
    return given


def hessian_operator(manifold: Any, product: Any) -> Any:
    """A decorated ``product`` as a function of a point and an ambient vector.

    ``problem.euclidean_hessian`` takes a tangent vector instead, and fails to embed a product's.
    """
    return pymanopt.Problem(manifold, product)._wrap_hessian_operator(product)


def new_log(optimizer: Optimizer, parameters: dict[str, Any]) -> dict[str, Any]:
    """An empty log in Pymanopt's format."""
    optimizer._initialize_log(optimizer_parameters=parameters)
    return optimizer._log


def retracts_by_qr(manifold: manifolds.Stiefel) -> bool:
    return manifold._retraction == manifold._retraction_qr


def subspace_projector(manifold: Manifold) -> Array:
    return manifold._subspace_projector


def seeded_point(manifold: Manifold, seed: int | Array = 0) -> Any:
    """A random point for this seed. Pymanopt draws from NumPy's global generator: put it back.

    Meanwhile the generator's own lock makes other threads wait, where NumPy lets us draw under it.
    """
    lock = np.random.get_bit_generator().lock  # type: ignore[attr-defined]
    with lock if isinstance(lock, type(_GLOBAL_GENERATOR)) else _GLOBAL_GENERATOR:
        state = np.random.get_state()  # noqa: NPY002
        try:
            np.random.seed(seed)  # noqa: NPY002
            return manifold.random_point()
        finally:
            np.random.set_state(state)  # noqa: NPY002


def tangent_part(manifold: Manifold, point: Array, vector: Array) -> Any:
    """``manifold.projection``, made the orthogonal projection where Pymanopt's is not."""
    if _inherits(manifold, manifolds.UnitaryGroup, "projection"):
        return manifold.to_tangent_space(point, adjoint(point) @ vector)
    if _inherits(manifold, manifolds.Elliptope, "projection"):
        return manifold.euclidean_to_riemannian_gradient(point, vector)
    return manifold.projection(point, vector)


def transport(manifold: Manifold, source: Any, target: Any, vector: Any) -> Any:
    """``manifold.transport``, or the projection where there is none."""
    try:
        return manifold.transport(source, target, vector)
    except NotImplementedError:
        return manifold.projection(target, manifold.embedding(source, vector))


def _inherits(manifold: Manifold, kind: type, method: str) -> bool:
    return isinstance(manifold, kind) and getattr(type(manifold), method) is getattr(kind, method)


require_supported_version()
