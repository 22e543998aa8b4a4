"""Hock-Schittkowski problems: ARADMM beside the constrained solvers of SciPy."""
