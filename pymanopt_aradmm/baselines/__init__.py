"""The paper's rivals, as Pymanopt optimizers for a ``CompositeProblem``.

Each takes ``ARADMM``'s keywords except ``schedule``, and returns the same result with the same
certificate. A setting that is left out is scaled to the problem. They are here for comparison.
The defaults of ``RSG``, ``MADMM``, ``RADMM`` and ``OADMM`` are the best of a short sweep over the
benchmark families.

All need a convex term, and ``RSG`` one with no constraint. These four also need a linear map, and a
manifold with the metric of its ambient space:

- ``SOC``: Stiefel, Sphere or Oblique, a Euclidean gradient, and no constraint if A ≠ I.
- ``AManPG``: Stiefel, A = I, and one real ``L1`` or ``Hinge``, shifted or not.
- ``ALMSSN`` and ``ALMSRTR``: one real ``L1``, ``Hinge`` or ``Box``, shifted or not.
"""

from pymanopt_aradmm.baselines._almsrtr import ALMSRTR
from pymanopt_aradmm.baselines._almssn import ALMSSN
from pymanopt_aradmm.baselines._amanpg import AManPG
from pymanopt_aradmm.baselines._madmm import MADMM
from pymanopt_aradmm.baselines._oadmm import OADMM
from pymanopt_aradmm.baselines._radmm import RADMM
from pymanopt_aradmm.baselines._rsg import RSG
from pymanopt_aradmm.baselines._soc import SOC

__all__ = ["ALMSRTR", "ALMSSN", "MADMM", "OADMM", "RADMM", "RSG", "SOC", "AManPG"]
