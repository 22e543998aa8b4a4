"""The terms h for a ``CompositeProblem``.

``term(z)`` is h(z), and ``inf`` outside its domain. ``term.prox(z, step)`` minimises
h(y) + ‖y − z‖² / (2 step). Neither changes ``z`` or keeps state. For a term of your own,
subclass ``Term``, or pass two functions to ``Custom``.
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
