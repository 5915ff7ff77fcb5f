"""Local filters on numpy arrays or tensors, in pieces that fit a core's cache, side by side."""

import itertools
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from napari_nlridge import threads

PIXELS = 1 << 17
_EXACT_PIXELS = (1 << 16, 1 << 20)
"""Where cuts change nothing: the least that is worth waking a core for, and the most at once."""
_LEAST_EDGE = 8
"""In reaches. Smaller pieces would be mostly margin."""


def in_pieces(
    function: Callable[..., Any],
    *images: Any,
    reach: int = 0,
    whole: int = 0,
    exact: bool = False,
    pixels: int | None = None,
) -> Any:
    """`function` of images that share the shape (..., Y, X), as does its result or each of them.

    It may look `reach` pixels along Y and X, and anywhere along the `whole` axes before them. The
    other axes come to it as one. A piece has about so many `pixels`; a GPU gets everything at once.

    If the function is `exact`, the same to the last bit however the images are cut, they are cut
    for the cores that are idle. Each call of numpy may have to wait for Python's lock.
    """
    shape = tuple(images[0].shape)
    images = tuple(x.reshape(-1, *shape[-2 - whole :]) for x in images)
    if exact:
        pixels = min(math.prod(shape) // _shares(shape), _EXACT_PIXELS[1])
    on_cpu = getattr(images[0], "is_cpu", True)
    parts = _plan(tuple(images[0].shape), reach, pixels or PIXELS) if on_cpu else []
    results: list[Any] = []
    making = threading.Lock()

    def compute(part: tuple[tuple[slice, slice], ...]) -> None:
        (planes, _), *spans = part
        found = function(*(x[planes, ..., *(read for read, _ in spans)] for x in images))
        found = found if isinstance(found, tuple) else (found,)
        with making:
            results[:] = results or [_empty(x, images[0].shape) for x in found]
        inner = [slice(w.start - r.start, w.stop - r.start) for r, w in spans]
        for result, values in zip(results, found, strict=True):
            result[planes, ..., *(write for _, write in spans)] = values[..., *inner]

    if len(parts) > 1:
        threads.each(compute, parts)
    else:
        found = function(*images)
        results += found if isinstance(found, tuple) else [found]
    return tuple(x.reshape(shape) for x in results) if results[1:] else results[0].reshape(shape)


def share_rows(function: Callable[[int, int], object], shape: tuple[int, ...]) -> None:
    """Call `function(start, stop)` for all rows of (N, Y, X). It must be exact in that sense."""
    rows = shape[0] * shape[1]
    if (count := min(_shares(shape), rows)) > 1:
        threads.each(lambda i: function(rows * i // count, rows * (i + 1) // count), range(count))
    else:
        function(0, rows)


def _shares(shape: tuple[int, ...]) -> int:
    """One for each core that can help. Cores differ in speed, so large work is cut finer."""
    pixels, (least, most) = math.prod(shape), _EXACT_PIXELS
    if pixels < 2 * least or not (idle := threads.idle()):
        return 1
    return min(pixels // least, max(1 + idle, 2 * pixels // most))


def each_range(function: Callable[[slice], object], length: int, size: int) -> None:
    """Call `function` with each of the `ranges`, side by side."""
    if len(parts := ranges(length, size)) > 1:
        threads.each(function, parts)
    else:
        function(*parts)


def ranges(length: int, size: int) -> list[slice]:
    """Even parts of a range, of about this size."""
    count = max(round(length / max(size, 1)), 1)
    return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]


def _plan(shape: tuple[int, ...], reach: int, pixels: int) -> list[tuple[tuple[slice, slice], ...]]:
    """What each piece reads and what it writes, along the planes, Y and X."""
    planes, *depth, height, width = shape
    area, least = max(pixels // math.prod(depth), 1), _LEAST_EDGE * reach
    across = ranges(width, max(area // max(least, 1), math.isqrt(area), least))
    down = ranges(height, max(area * len(across) // width, least))
    spans = [
        [(slice(max(x.start - reach, 0), min(x.stop + reach, n)), x) for x in parts]
        for parts, n in ((down, height), (across, width))
    ]
    batches = [(x, x) for x in ranges(planes, area // (height * width))]
    return list(itertools.product(batches, *spans))


def _empty(like: Any, shape: tuple[int, ...]) -> Any:
    return np.empty(shape, like.dtype) if isinstance(like, np.ndarray) else like.new_empty(shape)
