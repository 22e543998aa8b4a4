"""Which geometry serves which manifold."""

from __future__ import annotations

import numpy as np
from pymanopt import manifolds as m
from pymanopt.manifolds.manifold import Manifold

from pymanopt_aradmm._geometry.base import Geometry
from pymanopt_aradmm._geometry.fast import (
    FramesGeometry,
    GrassmannGeometry,
    ObliqueGeometry,
    SphereGeometry,
    StiefelGeometry,
)
from pymanopt_aradmm._geometry.framed import BallGeometry, DefiniteGeometry, PositiveGeometry
from pymanopt_aradmm._geometry.general import FixedRankGeometry, GeneralGeometry
from pymanopt_aradmm._geometry.product import ProductGeometry
from pymanopt_aradmm._geometry.special import (
    LinearGeometry,
    SubspaceSphereGeometry,
)
from pymanopt_aradmm._support import pymanopt_internals
from pymanopt_aradmm._support.arrays import Space, inner, norm, probe_generator

_DEFINITE = (
    m.SymmetricPositiveDefinite,
    m.HermitianPositiveDefinite,
    m.SpecialHermitianPositiveDefinite,
)
_PSD_FACTORS = (m.PSDFixedRank, m.PSDFixedRankComplex)
_QUOTIENTS = (m.Grassmann, m.ComplexGrassmann, m.Elliptope, *_PSD_FACTORS)
_LINEAR = (m.Euclidean, m.ComplexEuclidean, m.Symmetric, m.SkewSymmetric, *_PSD_FACTORS)
_SUBSPACE_SPHERES = (m.SphereSubspaceIntersection, m.SphereSubspaceComplementIntersection)
_COMPLEX = (
    m.ComplexCircle,
    m.ComplexEuclidean,
    m.ComplexGrassmann,
    m.PSDFixedRankComplex,
    m.UnitaryGroup,
)


_FRAMED = {
    **dict.fromkeys(_DEFINITE, DefiniteGeometry),
    m.Positive: PositiveGeometry,
    m.PoincareBall: BallGeometry,
}
# Direct formulas for points of any shape, and those that come first if a point is one matrix.
_FAST: dict[type, type[Geometry]] = {
    m.Sphere: SphereGeometry,
    m.Oblique: ObliqueGeometry,
    **dict.fromkeys((m.Stiefel, m.SpecialOrthogonalGroup, m.UnitaryGroup), FramesGeometry),
}
_FAST_ON_MATRICES = _FAST | {m.Stiefel: StiefelGeometry, m.Grassmann: GrassmannGeometry}


def geometry_of(manifold: Manifold) -> Geometry:
    if not isinstance(manifold, Manifold):
        raise TypeError(
            f"manifold must be a Pymanopt manifold such as Stiefel(n, p), not {manifold!r}."
        )
    if isinstance(manifold, m.Product):
        return ProductGeometry(manifold, [geometry_of(factor) for factor in manifold.manifolds])
    if isinstance(manifold, m.FixedRankEmbedded):
        return FixedRankGeometry(manifold)
    if not _is_stock(manifold):
        return _embedded(manifold) or GeneralGeometry(manifold)
    kind = type(manifold)
    if kind in _FRAMED:
        return _FRAMED[kind](manifold, Space.of(pymanopt_internals.seeded_point(manifold)))
    space = Space(manifold.zero_vector(None).shape, kind in _COMPLEX)
    if kind is m.Stiefel and space.shape[1:] == (1,):
        return SphereGeometry(manifold, space)
    fast = _FAST_ON_MATRICES if len(space.shape) == 2 else _FAST
    return fast.get(kind, _general)(manifold, space)


def _is_stock(manifold: Manifold) -> bool:
    """Whether this is one of Pymanopt's classes, with no method replaced on the instance."""
    kind = type(manifold)
    return getattr(m, kind.__name__, None) is kind and not any(
        callable(getattr(kind, name, None)) for name in vars(manifold)
    )


def _general(manifold: Manifold, space: Space) -> Geometry:
    if isinstance(manifold, _SUBSPACE_SPHERES):
        return SubspaceSphereGeometry(manifold, space)
    kind = LinearGeometry if isinstance(manifold, _LINEAR) else Geometry
    return kind(manifold, space, quotient=isinstance(manifold, _QUOTIENTS))


def _embedded(manifold: Manifold) -> Geometry | None:
    """For a user's manifold, if a probe shows that it is embedded with the ambient metric."""
    x = pymanopt_internals.seeded_point(manifold)
    if not isinstance(x, np.ndarray) or isinstance(manifold, (*_DEFINITE, m.Positive)):
        return None
    geometry = _general(manifold, Space.of(x))
    v = geometry.space.sample(probe_generator())
    try:
        tangent = geometry.to_tangent(x, v)
        u = geometry.embed(x, tangent)
        geometry.retract(x, 0 * u)
    except (NotImplementedError, TypeError, ValueError, AttributeError):
        return None
    errors = manifold.norm(x, tangent) ** 2 - inner(u, u), inner(v - u, u)
    idempotent = norm(geometry.project(x, u) - u) <= 1e-8 * norm(v)
    return geometry if idempotent and max(map(abs, errors)) <= 1e-8 * inner(v, v) else None
