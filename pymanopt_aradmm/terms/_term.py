"""The interface that a user's own term implements."""

import abc
from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm.terms._derivatives import by_differences


class Term(abc.ABC):
    """A function h with a prox. Define ``__call__`` and ``prox``; the rest is optional.

    The certificate trusts the prox, so the two methods are tested against each other: at a few
    points when a ``CompositeProblem`` is built, and again at the solution of each run. They get
    copies, so they may overwrite their argument.

    Attributes:
        convex: Set it to False if h is not convex. ``prox`` must then return a global minimiser.
        separable: Set it to True if h is a sum over the entries, and ``prox`` takes an array
            with one step per entry. Entries in different units can then be scaled apart.

    Example:
        >>> import numpy as np
        >>> class PositivePart(Term):
        ...     def __call__(self, z):
        ...         return np.maximum(z, 0).sum()
        ...
        ...     def prox(self, z, step):
        ...         return z - z.clip(0, step)
        >>> PositivePart().prox(np.array([-1.0, 0.5, 3.0]), 1.0)
        array([-1.,  0.,  2.])
    """

    convex: bool = True
    separable: bool = False

    @abc.abstractmethod
    def __call__(self, z: Array) -> float:
        """h(z), or ``inf`` outside the domain of h."""

    @abc.abstractmethod
    def prox(self, z: Array, step: Any) -> Array:
        """The minimiser over y of h(y) + ‖y − z‖² / (2 step), for a step above 0."""

    def prox_derivative(self, z: Array, step: Any) -> Callable[[Array], Array]:
        """The function v ↦ D prox(z, step)[v], which gives Newton steps the curvature of h.

        It is symmetric, and linear over the reals. By default each product takes two proxes, for
        a central difference. On the border of a kink, a formula should count the entry as free.
        """
        return by_differences(lambda moved: moved - np.asarray(self.prox(moved.copy(), step)), z)
