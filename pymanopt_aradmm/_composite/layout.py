"""Fit a term to its map's output, which for a PyLops operator can be read flat or in shape."""

import math
from dataclasses import replace

import numpy as np

from pymanopt_aradmm._maps.nonlinear import Map
from pymanopt_aradmm._support.arrays import Space, norm, probe_generator
from pymanopt_aradmm._support.checks import LayoutError
from pymanopt_aradmm.terms import Shifted
from pymanopt_aradmm.terms._base import SolverTerm

# Sums taken in another order differ by less than this share.
_SAME_TERM = 1e-10
# A term may tell rows from entries only above a threshold, so a large argument is tried too.
_SIZES = 1.0, 1e9


def fit(term: SolverTerm, linear_map: Map) -> tuple[SolverTerm, Map]:
    """Check the term on the output. That stays flat if the term fits it so and means the same."""
    flat = linear_map.codomain
    if linear_map.other_shape is None:
        _admit(term, flat)
        return term, linear_map
    shaped = flat._replace(shape=linear_map.other_shape)
    unfolded = _with_offsets_in(shaped, flat, term)
    if_shaped, if_flat = _objection(unfolded, shaped), _objection(term, flat)
    if if_shaped and if_flat:
        also = "" if str(if_flat) == str(if_shaped) else f" On the flattened output: {if_flat}"
        raise ValueError(f"{if_shaped}{also}") from if_shaped
    if if_shaped or (not if_flat and _same(term, flat, unfolded, shaped)):
        return term, linear_map
    return unfolded, replace(
        linear_map,
        apply=lambda x: linear_map.apply(x).reshape(shaped.shape),
        adjoint=lambda y: linear_map.adjoint(y.reshape(flat.shape)),
        codomain=shaped,
        other_shape=flat.shape,
    )


def _admit(term: SolverTerm, space: Space) -> None:
    term._check(space)
    term._verify(space)


def _objection(term: SolverTerm, space: Space) -> Exception | None:
    try:
        _admit(term, space)
    except LayoutError:
        raise  # Flattening would hide the contradiction, not settle it.
    except Exception as error:  # A user's function may refuse a shape in any way.
        return error
    return None


def _with_offsets_in(shaped: Space, flat: Space, term: SolverTerm) -> SolverTerm:
    if not isinstance(term, Shifted):
        return term
    offset = term.offset.reshape(shaped.shape) if term.offset.shape == flat.shape else term.offset
    return Shifted(_with_offsets_in(shaped, flat, term.term), offset)


def _same(term: SolverTerm, flat: Space, unfolded: SolverTerm, shaped: Space) -> bool:
    z = flat.sample(probe_generator())
    folded = z.reshape(shaped.shape)
    with np.errstate(all="ignore"):
        values = [(term._penalty(size * z), unfolded._penalty(size * folded)) for size in _SIZES]
    if not all(math.isclose(a, b, rel_tol=_SAME_TERM) or math.isnan(a + b) for a, b in values):
        return False
    a, b = term._split(z, 1.0)[0], unfolded._split(folded, 1.0)[0]
    return norm(a.ravel() - b.ravel()) <= _SAME_TERM * (norm(z) + norm(a))
