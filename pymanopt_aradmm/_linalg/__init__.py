"""Sparse linear algebra for Newton steps: one pattern, assembled and solved many times."""
