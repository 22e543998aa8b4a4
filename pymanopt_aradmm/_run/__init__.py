"""The driver of every method, with its keywords and its display."""
