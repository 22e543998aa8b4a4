"""The terms h for a ``CompositeProblem``.

``term(z)`` is h(z), and ``inf`` outside its domain. ``term.prox(z, step)`` minimises
h(y) + ‖y − z‖² / (2 step). Neither changes ``z`` or keeps state. For a term of your own,
subclass ``Term``, or pass two functions to ``Custom``.

A pyproximal operator serves as a term too, and is tested like a ``Custom``:

- Its parameters may be flat, or broadcast to the argument. ``dims`` that contradict the argument
  are an error; merged axes, such as (12,) for (3, 4), are not.
- Indicators count as 0 or ∞, also inside ``2.0 * Box``, ``Box + v``, ``VStack`` or ``Sum``.
- An iterative prox runs to rounding, for up to 5,000 steps, or ``niter`` if that is more.
- Where the prox of ``Huber``, ``TV``, ``L2``, ``L2Convolve``, ``Quadratic`` or ``AffineSet`` is
  wrong or cannot be tightened, ours replaces it. ``L2(Op)`` without ``b`` is ‖Op x‖² / 2.
- ``L0``, ``L0Ball``, ``L10Ball``, ``SCAD``, ``Log1`` and the three ``QuadraticEnvelope`` classes
  get the global minimiser as their prox. ``L0`` and ``Log1`` are weighted by sigma, and
  ``RelaxedMumfordShah`` truncates each entry, as its prox does.
- ``SingularValuePenalty`` takes a singular value of the size of rounding for 0.
"""

from pymanopt_aradmm.terms._adapters import Shifted
from pymanopt_aradmm.terms._constraints import Box, Equal, L1Ball, NonNegative, Simplex
from pymanopt_aradmm.terms._custom import Custom
from pymanopt_aradmm.terms._entrywise import L1, ElasticNet, Hinge, Huber
from pymanopt_aradmm.terms._nonconvex import MCP, SCAD, Cardinality, TruncatedSquares
from pymanopt_aradmm.terms._norms import L2, L21, LInf, Max, Nuclear
from pymanopt_aradmm.terms._term import Term

__all__ = [
    "L1",
    "L2",
    "L21",
    "MCP",
    "SCAD",
    "Box",
    "Cardinality",
    "Custom",
    "ElasticNet",
    "Equal",
    "Hinge",
    "Huber",
    "L1Ball",
    "LInf",
    "Max",
    "NonNegative",
    "Nuclear",
    "Shifted",
    "Simplex",
    "Term",
    "TruncatedSquares",
]
