"""Any manifold, through its own methods, with points and tangent vectors packed into arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from pymanopt_aradmm._geometry.base import Geometry, close
from pymanopt_aradmm._support import checks, pymanopt_internals
from pymanopt_aradmm._support.arrays import Array, Packing, Space, adjoint, norm

# Singular values this close, relatively, count as equal: dividing by their gap would cost 4 digits.
_TIED = 1e-4


class _Layout(Packing):
    """An array, or a sequence of arrays of the specimen's class, as one vector."""

    def __init__(self, specimen: Any) -> None:
        self.kind = type(specimen) if isinstance(specimen, list | tuple) else None
        parts = specimen if self.kind else [specimen]
        super().__init__([Space.of(checks.numeric_array(part, "manifold")) for part in parts])

    def wrap(self, packed: Array) -> Any:
        parts = self.unpack(packed)
        return getattr(self.kind, "_make", self.kind)(parts) if self.kind else parts[0]

    def unwrap(self, value: Any) -> Array:
        return self.pack(value if self.kind else [value])


class GeneralGeometry(Geometry):
    ambient = False

    def __init__(self, manifold: Manifold) -> None:
        point = pymanopt_internals.seeded_point(manifold)
        self._points, self._vectors = _Layout(point), _Layout(manifold.zero_vector(point))
        super().__init__(manifold, self._points.space)
        self.tangents = self._vectors.space

    def to_user(self, x: Array) -> Any:
        return self._points.wrap(x)

    def from_user(self, gradient: Any) -> Array:
        return self._points.unwrap(gradient)

    def to_tangent(self, x: Array, v: Array) -> Any:
        return self._vectors.wrap(v)

    def embed(self, x: Array, tangent: Any) -> Array:
        return self._vectors.unwrap(tangent)

    def lift(self, x: Array, v: Array) -> Array:
        return self.embed(
            x, self.manifold.euclidean_to_riemannian_gradient(self.to_user(x), self.to_user(v))
        )

    def retract(self, x: Array, v: Array) -> Array:
        return self.from_user(self.manifold.retraction(self.to_user(x), self.to_tangent(x, v)))

    def inner(self, x: Array, a: Array, b: Array) -> float:
        vectors = self.to_tangent(x, a), self.to_tangent(x, b)
        return float(np.real(self.manifold.inner_product(self.to_user(x), *vectors)))

    def inners(self, x: Array, rows: Array, v: Array) -> Array:
        return np.array([self.inner(x, row, v) for row in rows])

    def transport(self, source: Array, target: Array, v: Array) -> Array:
        def carry(row: Array) -> Array:
            ends = self.to_user(source), self.to_user(target), self.to_tangent(source, row)
            return self.embed(target, pymanopt_internals.transport(self.manifold, *ends))

        return np.apply_along_axis(carry, -1, v)

    def picture(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The one array that a point stands for, and the pullback from it."""
        if self._points.kind:
            raise ValueError(
                f"manifold: the points of {self.manifold} are several arrays, so a term needs a "
                "nonlinear_map of them."
            )
        return self.to_user(x), self.from_user

    def length(self, x: Array) -> float:
        return max(norm(x), 1.0)

    def read(self, point: Any, name: str) -> Array:
        spaces = self._points.spaces
        if not self._points.kind:
            return self.from_user(checks.member(point, spaces[0], name))
        parts = checks.one_per(point, len(spaces), name, "array of a point")
        return self.from_user(
            [checks.member(parts[i], space, f"{name}[{i}]") for i, space in enumerate(spaces)]
        )


class FixedRankGeometry(GeneralGeometry):
    """The three parts of a tangent vector are orthonormal coordinates."""

    inner, inners = Geometry.inner, Geometry.inners

    def lift(self, x: Array, v: Array) -> Array:
        """Pymanopt's formula divides by the gaps between singular values, which may vanish.

        Across such a gap the factors' gradients are read as those of a function of the product.
        """
        (u, s, vt), (du, ds, dvt) = self.to_user(x), self.to_user(v)
        left, right = u.T @ du, vt @ dvt.T
        turn_left, turn_right = left - left.T, right - right.T
        gaps, sums, direct = s - s[:, None], s + s[:, None], (left + right) / (2 * s)
        symmetric = np.divide(
            turn_left + turn_right, gaps, out=direct + direct.T, where=np.abs(gaps) > _TIED * sums
        )
        middle = (symmetric + (turn_left - turn_right) / sums) / 2
        np.fill_diagonal(middle, ds)
        return self.embed(x, [(du - u @ left) / s, middle, (dvt.T - vt.T @ right) / s])

    def project(self, x: Array, v: Array) -> Array:
        (u, _, vt), (across, middle, down) = self.to_user(x), self.to_tangent(x, v)
        return self.embed(x, [across - u @ (u.T @ across), middle, down - vt.T @ (vt @ down)])

    def picture(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        u, s, vt = self.to_user(x)

        def pullback(v: Array) -> Array:
            across = v @ vt.T
            return self.from_user([across * s, np.sum(u * across, axis=0), (u * s).T @ v])

        return (u * s) @ vt, pullback

    def transport(self, source: Array, target: Array, v: Array) -> Array:
        """Pymanopt's projection, for all rows at once, and without forming the full matrix.

        At the source a vector stands for the matrix (u · middle + across) vt + u · downᵀ.
        """
        (u, s, vt), (new_u, _, new_vt) = self.to_user(source), self.to_user(target)
        across, middle, down = (
            v[..., where].reshape(*v.shape[:-1], -1, len(s)) for where in self._vectors.slices
        )
        left = u @ middle + across
        across = left @ (vt @ new_vt.T) + u @ adjoint(new_vt @ down)
        down = vt.T @ (adjoint(left) @ new_u) + down @ (u.T @ new_u)
        middle = new_u.T @ across
        parts = across - new_u @ middle, middle, down - new_vt.T @ adjoint(middle)
        return np.concatenate([part.reshape(*v.shape[:-1], -1) for part in parts], axis=-1)

    def length(self, x: Array) -> float:
        return norm(self.to_user(x)[1])

    def unmet_need(self, x: Array) -> str | None:
        u, s, vt = self.to_user(x)
        fits = close(u.T @ u, np.eye(len(s))) and close(vt @ vt.T, np.eye(len(s))) and s.min() > 0
        return None if fits else "orthonormal u and vt, and positive s"
