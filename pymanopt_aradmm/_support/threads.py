"""Hold the numerical libraries to one thread, from several Python threads at once."""

import contextlib
import threading
from collections.abc import Iterator

from pymanopt_aradmm._support import checks

_lock = threading.Lock()
_blas_limits = contextlib.ExitStack()
_holders = 0


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """BLAS has one limit for the process, so the last to leave lifts it. OpenMP's is per thread."""
    global _holders
    libraries = checks.optional_module("threadpoolctl", "parallel").ThreadpoolController()
    with libraries.select(user_api="openmp").limit(limits=1):
        with _lock:
            _blas_limits.enter_context(libraries.select(user_api="blas").limit(limits=1))
            _holders += 1
        try:
            yield
        finally:
            with _lock:
                _holders -= 1
                if not _holders:
                    _blas_limits.close()
