"""Giving freed memory back to the system."""

import ctypes
import sys

_FEWEST_PIXELS = 1 << 19
"""A smaller tile leaves little, and fetching that again takes long beside its work."""


def release_freed_memory(pixels: int) -> None:
    """glibc keeps what a tile freed, in pieces that the next tile often cannot use."""
    if pixels < _FEWEST_PIXELS:
        return
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
