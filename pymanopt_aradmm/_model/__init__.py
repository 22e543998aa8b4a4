"""A problem during one run: its points, its bounds, its scales and its residuals."""
