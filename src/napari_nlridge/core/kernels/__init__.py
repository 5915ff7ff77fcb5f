"""Fused CPU versions of the operations in `core.portable`, compiled by numba."""
