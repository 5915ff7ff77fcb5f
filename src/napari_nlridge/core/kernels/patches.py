"""Moving patches between a flat image and the rows of a matrix.

A patch is a list of lines: `lines[i]` is the offset of a run of `width` pixels from the patch's
first. Whole vectors are moved, so every buffer has a spare vector after its end.
"""

from .algebra import Pointer
from .simd import W, fma, load, routine, splat, store


@routine
def gather(out: Pointer, corner: Pointer, lines: Pointer, count: int, width: int) -> None:
    """Pack one patch into `out`, followed by a vector of zeros."""
    for i in range(count):
        for x in range(0, width, W):
            store(out, i * width + x, load(corner, lines[i] + x))
    store(out, count * width, splat(0))


@routine
def scatter(
    corner: Pointer,
    patch: Pointer,
    pitch: int,
    weight: float,
    mask: Pointer,
    lines: Pointer,
    count: int,
    width: int,
) -> None:
    """Add a weighted patch whose lines lie `pitch` apart. `mask` is `width` ones, then zeros."""
    for x in range(0, width, W):
        scale = load(mask, x) * splat(weight)
        for i in range(count):
            spot = lines[i] + x
            store(corner, spot, fma(scale, load(patch, i * pitch + x), load(corner, spot)))
