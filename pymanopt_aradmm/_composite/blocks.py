"""Pair each term with its map, and check that the pair is defined on the manifold."""

import itertools
from typing import Any

import numpy as np

from pymanopt_aradmm._composite.layout import fit
from pymanopt_aradmm._composite.stack import Block
from pymanopt_aradmm._geometry import GeneralGeometry, Geometry, ProductGeometry
from pymanopt_aradmm._maps.binding import bind
from pymanopt_aradmm._maps.nonlinear import Map, after, bind_nonlinear
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, inner, probe_generator
from pymanopt_aradmm.terms._foreign import as_term


def blocks_of(
    geometry: Geometry, x: Array, nonsmooth: Any, linear_map: Any, nonlinear_map: Any, factor: Any
) -> list[Block]:
    """The arguments are those of ``CompositeProblem``, and x is any point of the manifold."""
    if not isinstance(nonsmooth, list | tuple):
        return [_block(geometry, x, "", nonsmooth, linear_map, nonlinear_map, factor)]
    if not (count := len(nonsmooth)):
        raise ValueError("nonsmooth is an empty list. Give a term, or use a pymanopt.Problem.")
    linear, nonlinear = (
        [None] * count if maps is None else checks.one_per(maps, count, name, "term")
        for name, maps in (("linear_map", linear_map), ("nonlinear_map", nonlinear_map))
    )
    if not isinstance(factor, list | tuple):
        factor = [factor if each is None else None for each in nonlinear]
    given = zip(
        nonsmooth, linear, nonlinear, checks.one_per(factor, count, "factor", "term"), strict=True
    )
    return [_block(geometry, x, f"[{i}]", *arguments) for i, arguments in enumerate(given)]


def _block(
    geometry: Geometry, x: Array, suffix: str, term: Any, linear: Any, nonlinear: Any, factor: Any
) -> Block:
    term, columns = as_term(term, f"nonsmooth{suffix}"), slice(0, None)
    if factor is not None and not isinstance(geometry, ProductGeometry):
        raise ValueError(f"factor is {factor}, but the manifold is not a Product. Leave it out.")
    if nonlinear is not None:
        for name, value in (("linear_map", linear), ("factor", factor)):
            if value is not None:
                raise ValueError(
                    f"nonsmooth{suffix} has both a nonlinear_map and a {name}. The nonlinear_map "
                    f"takes the whole point: apply the {name} inside it, and pass None for it."
                )
        bound: Map = bind_nonlinear(nonlinear, geometry, x, f"nonlinear_map{suffix}")
    else:
        if isinstance(geometry, ProductGeometry):
            factor = _factor(factor, len(geometry.factors) - 1, suffix)
            geometry, columns = geometry.factors[factor], geometry.points.slices[factor]
            x = geometry.space.unflatten(x[columns])
        bound = _linear(linear, geometry, x, f"linear_map{suffix}")
    block = Block(*fit(term, bound), factor, columns)
    _require_invariance(block, geometry, x, suffix)
    return block


def _factor(factor: Any, last: int, suffix: str) -> int:
    if factor is None or checks.integer(factor, "factor", least=0) > last:
        raise ValueError(
            f"factor is {factor}, but on a Product it must say which factor nonsmooth{suffix} "
            f"applies to. Pass an index from 0 to {last}, or a nonlinear_map of all the factors."
        )
    return int(factor)


def _linear(value: Any, geometry: Geometry, x: Array, name: str) -> Map:
    if not isinstance(geometry, GeneralGeometry):
        return bind(value, geometry.space, name)
    array = geometry.picture(x)[0]
    return after(geometry.picture, bind(value, geometry.space.of(array), name), geometry.space)


def _require_invariance(block: Block, geometry: Geometry, x: Array, suffix: str) -> None:
    """Compare Moreau envelopes at X and XQ; unlike h they are finite for a constraint too."""
    factors = geometry.factors if isinstance(geometry, ProductGeometry) else [geometry]

    def envelope(x: Array, size: float) -> float:
        y, rest = block.term._split(size * block.map.apply(x), 1.0)
        return block.term._penalty(y) + inner(rest, rest) / 2

    for i, factor in enumerate(factors):
        if not factor.quotient:
            continue
        square = factor.space._replace(shape=(factor.space.shape[-1],) * 2)
        rotation = np.linalg.qr(square.sample(probe_generator()))[0]
        for q, size in itertools.product((rotation, -rotation), (1.0, 1e8)):
            turned = x.copy()
            part = (
                geometry.points.unpack(turned)[i]
                if isinstance(geometry, ProductGeometry)
                else turned
            )
            part[...] = part @ q
            if (
                abs((before := envelope(x, size)) - envelope(turned, size))
                > 1e-7 * abs(before) + 1e-20 * size**2
            ):
                raise ValueError(
                    f"nonsmooth{suffix} is not defined on {type(factor.manifold).__name__}: there "
                    "X and XQ are the same point for every orthogonal Q, but the term differs at "
                    "the two. Use an invariant term (L21 over rows, L2, Nuclear) or a "
                    "nonlinear_map of X @ X.T, or a manifold that keeps the basis: Stiefel for "
                    "Grassmann, Oblique for Elliptope, Euclidean for PSDFixedRank."
                )
