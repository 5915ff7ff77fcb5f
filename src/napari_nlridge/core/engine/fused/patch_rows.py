"""Moving patches between a flat image and the rows of a matrix.

A patch is a list of lines: `lines[i]` is the offset of a run of `width` pixels from the patch's
first. Whole vectors are moved, so every buffer has a spare vector after its end.
"""

from napari_nlridge.core.engine.fused.algebra import Pointer
from napari_nlridge.core.engine.fused.simd import (
    W,
    fma,
    load,
    load_half,
    routine,
    splat,
    store,
    store_half,
)


@routine
def gather(out: Pointer, corner: Pointer, lines: Pointer, count: int, width: int) -> None:
    """Pack one patch into `out`, followed by a vector of zeros."""
    if width <= W // 2:
        for i in range(count):
            store_half(out, i * width, load_half(corner, lines[i]))
    elif width <= W:
        for i in range(count):
            store(out, i * width, load(corner, lines[i]))
    else:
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
    if width <= W // 2:
        scale = load(mask, 0) * splat(weight)
        for i in range(count):
            line = fma(scale, load_half(patch, i * pitch), load_half(corner, lines[i]))
            store_half(corner, lines[i], line)
        return
    for x in range(0, width, W):
        scale = load(mask, x) * splat(weight)
        for i in range(count):
            spot = lines[i] + x
            store(corner, spot, fma(scale, load(patch, i * pitch + x), load(corner, spot)))
