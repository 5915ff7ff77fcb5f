"""Fused CPU versions of the operations in `portable.filters`, compiled by numba."""
