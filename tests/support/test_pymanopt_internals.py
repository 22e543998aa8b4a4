import pytest
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_aradmm._support import pymanopt_internals


def test_a_missing_private_name_is_reported_with_the_supported_version(monkeypatch):
    monkeypatch.delattr(Optimizer, "_initialize_log")
    with pytest.raises(ImportError, match=r"_initialize_log.*pymanopt==2\.2\.1"):
        pymanopt_internals.require_supported_version()
