import threading

import numpy as np
import pytest
from pymanopt.manifolds import Euclidean
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_aradmm._support import pymanopt_internals


def test_a_missing_private_name_is_reported_with_the_supported_version(monkeypatch):
    monkeypatch.delattr(Optimizer, "_initialize_log")
    with pytest.raises(ImportError, match=r"_initialize_log.*pymanopt==2\.2\.1"):
        pymanopt_internals.require_supported_version()


@pytest.mark.skipif(np.lib.NumpyVersion(np.__version__) < "2.4.0", reason="needs its RLock")
@pytest.mark.parametrize("seed", range(3))
def test_a_seeded_point_leaves_the_stream_of_another_thread_alone(seed):
    drawn = []
    other = threading.Thread(target=lambda: drawn.append(np.random.random()))  # noqa: NPY002

    class Interrupted(Euclidean):
        def random_point(self):
            other.start()
            other.join(0.05)  # It draws now, unless it is made to wait.
            return super().random_point()

    np.random.seed(seed)  # noqa: NPY002
    point = pymanopt_internals.seeded_point(Interrupted(4), 7)
    other.join()
    drawn.append(np.random.random())  # noqa: NPY002
    assert drawn == list(np.random.RandomState(seed).random(2))
    assert np.array_equal(point, np.random.RandomState(7).normal(size=4))
