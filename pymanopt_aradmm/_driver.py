"""Optimizers pickled by version 0.1 look for their limits here."""

from pymanopt_aradmm._run.driver import Limits as Limits
