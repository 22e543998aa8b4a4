"""All that is known about Pymanopt's manifolds: their gradients, metrics and retractions."""

from pymanopt_aradmm._geometry.base import Geometry
from pymanopt_aradmm._geometry.catalogue import geometry_of
from pymanopt_aradmm._geometry.general import GeneralGeometry
from pymanopt_aradmm._geometry.product import ProductGeometry

__all__ = ["GeneralGeometry", "Geometry", "ProductGeometry", "geometry_of"]
