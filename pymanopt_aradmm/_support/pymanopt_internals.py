"""Every use of Pymanopt's private names, and the repairs to its manifolds' methods."""

from __future__ import annotations

import inspect
import threading
from typing import Any

import numpy as np
import pymanopt
from pymanopt import manifolds
from pymanopt.manifolds.manifold import Manifold
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_aradmm._support.arrays import Array

_GLOBAL_GENERATOR = threading.RLock()


def supplied_gradient(problem: pymanopt.Problem) -> str | None:
    """Which gradient the user wrote: "euclidean", "riemannian" or neither.

    Pymanopt caches derived gradients in the same attributes; only a supplied one wraps a
    decorated function.
    """
    for kind in ("riemannian", "euclidean"):
        gradient = getattr(problem, f"_{kind}_gradient")
        if gradient is not None and hasattr(inspect.unwrap(gradient), "get_gradient_operator"):
            return kind
    return None


def backend_name(problem: pymanopt.Problem) -> str:
    return str(problem._original_cost._backend).lower()


def new_log(optimizer: Optimizer, parameters: dict[str, Any]) -> dict[str, Any]:
    """An empty log in Pymanopt's format."""
    optimizer._initialize_log(optimizer_parameters=parameters)
    return optimizer._log


def retracts_by_qr(manifold: manifolds.Stiefel) -> bool:
    return manifold._retraction == manifold._retraction_qr


def subspace_projector(manifold: Manifold) -> Array:
    return manifold._subspace_projector


def seeded_point(manifold: Manifold, seed: int | Array = 0) -> Any:
    """A random point for this seed. Pymanopt draws from NumPy's global generator: put it back."""
    with _GLOBAL_GENERATOR:
        state = np.random.get_state()  # noqa: NPY002
        try:
            np.random.seed(seed)  # noqa: NPY002
            return manifold.random_point()
        finally:
            np.random.set_state(state)  # noqa: NPY002


def tangent_part(manifold: Manifold, point: Array, vector: Array) -> Any:
    """``manifold.projection``, made the orthogonal projection where Pymanopt's is not."""
    if _inherits(manifold, manifolds.UnitaryGroup, "projection"):
        return manifold.to_tangent_space(point, np.swapaxes(point, -1, -2).conj() @ vector)
    if _inherits(manifold, manifolds.Elliptope, "projection"):
        return manifold.euclidean_to_riemannian_gradient(point, vector)
    return manifold.projection(point, vector)


def riemannian_gradient(manifold: Manifold, point: Any, euclidean_gradient: Any) -> Any:
    if _inherits(manifold, manifolds.UnitaryGroup, "euclidean_to_riemannian_gradient"):
        return tangent_part(manifold, point, euclidean_gradient)
    return manifold.euclidean_to_riemannian_gradient(point, euclidean_gradient)


def transport(manifold: Manifold, source: Any, target: Any, vector: Any) -> Any:
    """``manifold.transport``, or a better one where that is wrong, missing or changes lengths."""
    if _inherits(manifold, manifolds.PoincareBall, "transport"):
        stretch = manifold.conformal_factor(source) / manifold.conformal_factor(target)
        return stretch * _gyration(target, -source, vector)
    if _inherits(manifold, manifolds.Positive, "transport"):
        return vector * (target / source)
    if not _inherits(manifold, manifolds.Elliptope, "transport"):
        try:
            return manifold.transport(source, target, vector)
        except NotImplementedError:
            pass
    return tangent_part(manifold, target, manifold.embedding(source, vector))


def _gyration(u: Array, v: Array, w: Array) -> Array:
    """Ungar's gyr[u, v] w, the rotation in parallel transport on the Poincaré ball."""
    pairs = (u, u), (v, v), (u, v), (u, w), (v, w)
    uu, vv, uv, uw, vw = (np.sum(a * b, axis=-1, keepdims=True) for a, b in pairs)
    turn = (vw + 2 * uv * vw - uw * vv) * u - (vw * uu + uw) * v
    return w + 2 * turn / (1 + 2 * uv + uu * vv)


def _inherits(manifold: Manifold, kind: type, method: str) -> bool:
    return isinstance(manifold, kind) and getattr(type(manifold), method) is getattr(kind, method)
