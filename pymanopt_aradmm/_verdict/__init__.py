"""Whether a point whose residuals pass is a local minimum."""
