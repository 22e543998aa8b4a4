"""Which manifolds take a nonsmooth term, and through which geometry."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pymanopt import manifolds as m
from pymanopt.manifolds.manifold import Manifold

from pymanopt_aradmm._geometry.base import Geometry
from pymanopt_aradmm._geometry.fast import (
    GrassmannGeometry,
    ObliqueGeometry,
    SphereGeometry,
    StiefelGeometry,
)
from pymanopt_aradmm._geometry.product import ProductGeometry
from pymanopt_aradmm._geometry.special import (
    LinearGeometry,
    RotationGeometry,
    SubspaceSphereGeometry,
)
from pymanopt_aradmm._support import pymanopt_internals
from pymanopt_aradmm._support.arrays import Space, inner, norm, probe_generator

POSITIVE_DEFINITE = (
    m.SymmetricPositiveDefinite,
    m.HermitianPositiveDefinite,
    m.SpecialHermitianPositiveDefinite,
)
_OTHER_METRIC = "its metric is not that of the surrounding space, in which the prox works"
_REFUSED = (
    (POSITIVE_DEFINITE, f"{_OTHER_METRIC}. Optimize a factor Y of YYᵀ on Euclidean instead"),
    (m.Positive, f"{_OTHER_METRIC}. Use Euclidean with terms.NonNegative() instead"),
    (m.PoincareBall, f"{_OTHER_METRIC}. Use Euclidean coordinates of the ball instead"),
    (
        m.FixedRankEmbedded,
        "its points are three factors, not one matrix. Use Euclidean with terms.Nuclear, or a "
        "Product of Stiefel and Euclidean, instead",
    ),
)
_PSD_FACTORS = (m.PSDFixedRank, m.PSDFixedRankComplex)
_QUOTIENTS = (m.Grassmann, m.ComplexGrassmann, m.Elliptope, *_PSD_FACTORS)
_LINEAR = (m.Euclidean, m.ComplexEuclidean, m.Symmetric, m.SkewSymmetric, *_PSD_FACTORS)
_SUBSPACE_SPHERES = (m.SphereSubspaceIntersection, m.SphereSubspaceComplementIntersection)
_COMPACT = (
    *(m.Sphere, *_SUBSPACE_SPHERES, m.Oblique, m.Elliptope, m.ComplexCircle),
    *(m.Stiefel, m.Grassmann, m.ComplexGrassmann, m.SpecialOrthogonalGroup, m.UnitaryGroup),
)
_COMPLEX = (
    m.ComplexCircle,
    m.ComplexEuclidean,
    m.ComplexGrassmann,
    m.PSDFixedRankComplex,
    m.UnitaryGroup,
)


class UnfitManifoldError(ValueError):
    def __init__(self, manifold: Manifold, reason: str) -> None:
        super().__init__(
            f"manifold: {type(manifold).__name__} cannot take a nonsmooth term, because {reason}."
        )


def geometry_of(manifold: Manifold) -> Geometry:
    if not isinstance(manifold, Manifold):
        raise TypeError(
            f"manifold must be a Pymanopt manifold such as Stiefel(n, p), not {manifold!r}."
        )
    if isinstance(manifold, m.Product):
        return ProductGeometry(manifold, [geometry_of(factor) for factor in manifold.manifolds])
    for kinds, reason in _REFUSED:
        if isinstance(manifold, kinds):
            raise UnfitManifoldError(manifold, reason)
    if _is_stock(manifold):
        space = Space(manifold.zero_vector(None).shape, isinstance(manifold, _COMPLEX))
        return _fast(manifold, space) or _general(manifold, space)
    return _probed(manifold)


def longest_step(manifold: Manifold, x: Any) -> float:
    """How far the retraction of one of Pymanopt's manifolds can be trusted, in its own metric."""
    if isinstance(manifold, m.PoincareBall):
        return 0.5  # Longer geodesics bend towards the boundary.
    if isinstance(manifold, (*POSITIVE_DEFINITE, m.Positive)):
        return math.log(2 + manifold.dim)  # These metrics measure relative change.
    return norm(x) if isinstance(manifold, _COMPACT) else math.inf


def _is_stock(manifold: Manifold) -> bool:
    """Whether this is one of Pymanopt's classes, with no method replaced on the instance."""
    kind = type(manifold)
    return getattr(m, kind.__name__, None) is kind and not any(
        callable(getattr(kind, name, None)) for name in vars(manifold)
    )


def _fast(manifold: Manifold, space: Space) -> Geometry | None:
    if isinstance(manifold, m.Sphere):
        return SphereGeometry(manifold, space)
    if isinstance(manifold, m.Oblique):
        return ObliqueGeometry(manifold, space)
    if isinstance(manifold, m.Grassmann) and len(space.shape) == 2:
        return GrassmannGeometry(manifold, space)
    if isinstance(manifold, m.Stiefel) and len(space.shape) == 2:
        return (SphereGeometry if space.shape[1] == 1 else StiefelGeometry)(manifold, space)
    return None


def _general(manifold: Manifold, space: Space) -> Geometry:
    kind = Geometry
    if isinstance(manifold, _LINEAR):
        kind = LinearGeometry
    elif isinstance(manifold, _SUBSPACE_SPHERES):
        kind = SubspaceSphereGeometry
    elif isinstance(manifold, m.SpecialOrthogonalGroup):
        kind = RotationGeometry
    return kind(manifold, space, quotient=isinstance(manifold, _QUOTIENTS))


def _probed(manifold: Manifold) -> Geometry:
    """A user's manifold, once a probe shows that it is embedded with the ambient metric."""
    x = pymanopt_internals.seeded_point(manifold)
    if manifold.point_layout != 1 or not isinstance(x, np.ndarray):
        raise UnfitManifoldError(manifold, "its points are not single arrays. Use a Product")
    geometry = _general(manifold, Space.of(x))
    v = geometry.space.sample(probe_generator())
    try:
        tangent = pymanopt_internals.tangent_part(manifold, x, v)
        u = geometry.embed(x, tangent)
        geometry.nearest(x)
    except (NotImplementedError, TypeError, ValueError, AttributeError) as error:
        raise UnfitManifoldError(
            manifold,
            f"its projection, embedding or retraction fails on an array ({error}). Implement them",
        ) from error
    slack = 1e-8 * inner(v, v)
    if not math.isclose(manifold.norm(x, tangent) ** 2, inner(u, u), abs_tol=slack):
        raise UnfitManifoldError(manifold, f"{_OTHER_METRIC}. Give it the Euclidean inner product")
    if abs(inner(v - u, u)) > slack or norm(geometry.project(x, u) - u) > 1e-8 * norm(v):
        raise UnfitManifoldError(
            manifold, "its projection is not orthogonal. Make it return the nearest tangent vector"
        )
    return geometry
