"""scikit-learn estimators built on ARADMM. They need the extra ``sklearn``."""

from pymanopt_aradmm._support.checks import optional_module as _optional_module

_optional_module("sklearn", "sklearn")

from pymanopt_aradmm.estimators._classifier import SphereClassifier  # noqa: E402
from pymanopt_aradmm.estimators._robust_subspace import RobustSubspace  # noqa: E402
from pymanopt_aradmm.estimators._sparse_cca import SparseCCA  # noqa: E402
from pymanopt_aradmm.estimators._sparse_pca import (  # noqa: E402
    OrthogonalSparsePCA,
    sparse_pca_path,
)

__all__ = [
    "OrthogonalSparsePCA",
    "RobustSubspace",
    "SparseCCA",
    "SphereClassifier",
    "sparse_pca_path",
]
