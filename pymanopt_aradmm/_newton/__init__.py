"""The smoothed objective φ, and one step on it: by L-BFGS, by products or by a factor."""
