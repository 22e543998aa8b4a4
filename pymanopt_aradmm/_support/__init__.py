"""Helpers that know nothing of problems: arrays, input checks, and Pymanopt's private names."""
