"""Giving freed memory back to the system."""

import ctypes
import functools
import sys

import numpy as np

_FEWEST_PIXELS = 1 << 19
"""A smaller tile leaves little, and fetching that again takes long beside its work."""


def release_freed_memory(pixels: int) -> None:
    """glibc keeps what a tile freed, in pieces that the next tile often cannot use."""
    if pixels < _FEWEST_PIXELS:
        _keep_a_little()
        return
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@functools.cache
def _keep_a_little() -> None:
    """glibc keeps up to twice the largest block, of under 32 MB, that was ever freed.

    Until there has been a large one, a small tile fetches its pages anew at every step.
    """
    np.empty(16 << 20, np.uint8)
