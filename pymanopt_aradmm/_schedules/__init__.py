"""The orders in which the rules are applied: Algorithm 1, the default, and its searches."""
