"""``lazy`` is ``functools.cached_property`` without its lock.

Before Python 3.12 all instances share that lock, so threads would take turns to evaluate a cost.
"""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any


class _Lazy:
    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


lazy = cached_property
if not TYPE_CHECKING:
    lazy = _Lazy
