"""Minimise f(x) + Σ hᵢ(Fᵢ(x)) on Pymanopt's manifolds, with a certificate and nothing to tune."""

from pymanopt_aradmm import baselines, geodesic_maps, linear_maps, problems, terms
from pymanopt_aradmm._certify import certify
from pymanopt_aradmm._composite.problem import CompositeProblem
from pymanopt_aradmm._maps.rows import RowMap
from pymanopt_aradmm._multistart import multistart
from pymanopt_aradmm._optimizer import ARADMM
from pymanopt_aradmm._plotting import plot_convergence
from pymanopt_aradmm._result import Iterate, Result, Status
from pymanopt_aradmm._schedules.paper import PaperSchedule
from pymanopt_aradmm._sdp.solve import solve_sdp
from pymanopt_aradmm._version import __version__ as __version__
from pymanopt_aradmm.baselines._method import Method

__all__ = [
    "ARADMM",
    "CompositeProblem",
    "Iterate",
    "Method",
    "PaperSchedule",
    "Result",
    "RowMap",
    "Status",
    "baselines",
    "certify",
    "geodesic_maps",
    "linear_maps",
    "multistart",
    "plot_convergence",
    "problems",
    "solve_sdp",
    "terms",
]
