"""Semidefinite programs through a factor X = YYᵀ: ARADMM finds Y, and duality vouches for it."""
