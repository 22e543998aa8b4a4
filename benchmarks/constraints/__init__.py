"""CUTEst's small constrained problems: ARADMM beside the constrained solvers of SciPy."""
