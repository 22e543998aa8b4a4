"""Check a start on any manifold, those that take no nonsmooth term included."""

from __future__ import annotations

from typing import Any

import numpy as np
from pymanopt import manifolds
from pymanopt.manifolds.manifold import Manifold

from pymanopt_aradmm._geometry.base import ROUNDING
from pymanopt_aradmm._geometry.catalogue import POSITIVE_DEFINITE, UnfitManifoldError, geometry_of
from pymanopt_aradmm._support import checks, pymanopt_internals
from pymanopt_aradmm._support.arrays import Array, Space, norm


def admit(manifold: Manifold, point: Any, name: str) -> Any:
    """A checked copy of a user's point, in Pymanopt's own representation."""
    if isinstance(manifold, manifolds.Product):
        parts = checks.one_per(point, len(manifold.manifolds), name, "factor of the product")
        return [admit(m, parts[i], f"{name}[{i}]") for i, m in enumerate(manifold.manifolds)]
    try:
        return geometry_of(manifold).admit(point, name)
    except UnfitManifoldError:
        specimen = pymanopt_internals.seeded_point(manifold)
    if isinstance(specimen, np.ndarray):
        point = checks.member(point, Space.of(specimen), name)
    elif isinstance(specimen, list | tuple):
        parts = checks.one_per(point, len(specimen), name, "array of a point")
        point = [
            checks.member(parts[i], Space.of(np.asarray(like)), f"{name}[{i}]")
            for i, like in enumerate(specimen)
        ]
        point = getattr(specimen, "_make", type(specimen))(point)
    if (need := _unmet_need(manifold, point)) is not None:
        raise ValueError(
            f"{name} is not on the manifold ({manifold}): it needs {need}. "
            "Mend it, or leave it out for a random start."
        )
    return point


def _unmet_need(manifold: Manifold, x: Any) -> str | None:
    if isinstance(manifold, manifolds.Positive) and x.min() <= 0:
        return "positive entries"
    if isinstance(manifold, manifolds.PoincareBall) and np.linalg.norm(x, axis=-1).max() >= 1:
        return "a norm below 1"
    if isinstance(manifold, POSITIVE_DEFINITE):
        if not _close(np.swapaxes(x, -1, -2).conj(), x) or np.linalg.eigvalsh(x).min() <= 0:
            return "to be symmetric and positive definite"
        special = isinstance(manifold, manifolds.SpecialHermitianPositiveDefinite)
        if special and not _close(np.linalg.det(x), np.ones(x.shape[:-2])):
            return "determinant 1"
    if isinstance(manifold, manifolds.FixedRankEmbedded):
        u, s, vt = x
        identity = np.eye(len(s))
        if not (_close(u.T @ u, identity) and _close(vt @ vt.T, identity) and s.min() > 0):
            return "orthonormal u and vt, and positive s"
    return None


def _close(a: Array, b: Array) -> bool:
    return norm(a - b) <= ROUNDING * norm(b)
