"""Riemannian L-BFGS on the augmented Lagrangian, and the rule for its multiplier and penalty."""
