"""Convex terms h for a ``CompositeProblem``.

``term(z)`` is h(z), and ``inf`` outside its domain. ``term.prox(z, step)`` minimises
h(y) + ‖y − z‖² / (2 step). Neither changes ``z`` or keeps state.
"""

from pymanopt_aradmm.terms._adapters import Shifted
from pymanopt_aradmm.terms._constraints import Box, L1Ball, NonNegative, Simplex
from pymanopt_aradmm.terms._custom import Custom
from pymanopt_aradmm.terms._entrywise import L1, ElasticNet, Hinge, Huber
from pymanopt_aradmm.terms._norms import L2, L21, LInf, Nuclear

__all__ = [
    "L1",
    "L2",
    "L21",
    "Box",
    "Custom",
    "ElasticNet",
    "Hinge",
    "Huber",
    "L1Ball",
    "LInf",
    "NonNegative",
    "Nuclear",
    "Shifted",
    "Simplex",
]
