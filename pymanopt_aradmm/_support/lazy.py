"""``lazy`` is ``functools.cached_property`` without its lock.

Before Python 3.12 all instances share that lock, so threads would take turns to evaluate a cost.
"""

import functools
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property as lazy
else:

    class lazy(functools.cached_property):
        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            value = instance.__dict__[self.attrname] = self.func(instance)
            return value
