"""Smoothing, binning and enlarging of tensors, with compiled loops where they are on the CPU."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate, pad

from napari_nlridge.core import scale_loops
from napari_nlridge.threads.pieces import PIXELS, each_range, in_pieces

Floats = NDArray[np.float32]


def _extended(image: Tensor, margins: tuple[int, int, int, int]) -> Tensor:
    """The planes with their edge pixels repeated: left, right, top, bottom."""
    planes = pad(image.flatten(0, -3), margins, mode="replicate")
    return planes.view(*image.shape[:-2], *planes.shape[-2:])


def gaussian(image: Tensor, width: float, axis: int, peak: float = 1.0) -> Tensor:
    """The sum of the pixels along an axis, weighted by a Gaussian."""
    return _correlated(image, axis, peak * _taps(width, image.shape[axis]), None)


def blur(image: Tensor, width: float, axes: Sequence[int] = (-2, -1)) -> Tensor:
    """A Gaussian blur of standard deviation `width`, from the pixels inside the image alone."""
    for axis in axes:
        image = _correlated(image, axis, *_blurring(width, image.shape[axis]))
    return image


def spread(corners: Tensor, window: Sequence[NDArray[Any]]) -> Tensor:
    """Spread values from patches' first pixels over the patches, weighted along Z, Y and X."""
    for axis, taps in zip((-3, -2, -1), window, strict=True):
        if taps.tolist() != [1]:
            corners = _correlated(corners, axis, taps.astype(np.float32), None, both=False)
    return corners


def reach(width: float) -> int:
    """Of a Gaussian, in pixels."""
    return math.ceil(3 * width)


@functools.lru_cache(256)
def _taps(width: float, length: int) -> Floats:
    """From the middle outward."""
    return np.exp(-0.5 * (np.arange(min(reach(width) + 1, length)) / width) ** 2).astype(np.float32)


@functools.lru_cache(256)
def _blurring(width: float, length: int) -> tuple[Floats, Floats]:
    """Taps whose sum is one, and what makes up for those that fall outside."""
    taps = _taps(width, length).astype(float)
    sides = taps.cumsum()[np.minimum(np.arange(length), len(taps) - 1)]
    whole = 2 * taps.sum() - 1
    return (taps / whole).astype(np.float32), (whole / (sides + sides[::-1] - 1)).astype(np.float32)


def _correlated(
    image: Tensor, axis: int, taps: Floats, factors: Floats | None, both: bool = True
) -> Tensor:
    length = image.shape[axis]
    if not _compiled(image):
        result = image * float(taps[0])
        for shift, tap in enumerate(taps[1:].tolist(), 1):
            for to, source in ((shift, 0), (0, shift))[: 1 + both]:
                part = image.narrow(axis, source, length - shift)
                result.narrow(axis, to, length - shift).add_(part, alpha=tap)
        if factors is None:
            return result
        ones = image.new_ones(length, *[1] * (-axis - 1))
        return result.div_(_correlated(ones, axis, taps, None))
    result = image.new_empty(image.shape)
    step = math.prod(image.shape[axis:]) // length
    arrays = [x.contiguous().numpy().reshape(-1, length, step) for x in (result, image)]
    about = taps, both, np.ones(length, np.float32) if factors is None else factors

    def correlate(rows: slice) -> None:
        spare = np.zeros(length + 2 * len(taps), np.float32)
        scale_loops.correlate(*arrays, rows.start, rows.stop, *about, spare)

    row = step if step > 1 else length
    each_range(correlate, image.numel() // row, 2 * PIXELS // row)
    return result


def _compiled(image: Tensor) -> bool:
    return image.is_cpu and image.dtype == torch.float32 and image.numel() > 0


def enlarged(image: Tensor, factor: int, size: Sequence[int]) -> Tensor:
    """The planes interpolated bilinearly, and cut to this size."""
    if _compiled(image):
        return _resized(scale_loops.enlarge, image, factor, size)
    whole = interpolate(image.flatten(0, -3)[None], scale_factor=factor, mode="bilinear")
    return whole[..., : size[0], : size[1]].reshape(*image.shape[:-2], *size)


def binned(image: Tensor, factor: int) -> Tensor:
    """The means of squares of pixels, and of what is left at the ends."""
    size = [-(-n // factor) for n in image.shape[-2:]]
    if _compiled(image):
        return _resized(scale_loops.binned, image, factor, size)
    return avg_pool2d(image.flatten(0, -3), factor, ceil_mode=True).view(*image.shape[:-2], *size)


def _resized(loop: Callable[..., None], image: Tensor, factor: int, size: Sequence[int]) -> Tensor:
    result = image.new_empty(*image.shape[:-2], *size)
    out, source = (x.contiguous().flatten(0, -3).numpy() for x in (result, image))
    planes = 2 * PIXELS // max(out[0].size, source[0].size)
    each_range(lambda some: loop(out[some], source[some], factor), len(out), planes)
    return result


def halve(image: Tensor) -> Tensor:
    """Half the pixels along Y and X, scaled so that unit white noise stays so."""
    even = _extended(image, (0, image.shape[-1] % 2, 0, image.shape[-2] % 2))
    rows = even[..., ::2, :] + even[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) / 2


def with_low_frequencies(fine: Tensor, coarse: Tensor, width: float) -> Tensor:
    """`fine`, with all that survives a blur of `width` coarse pixels taken from `coarse`."""
    change = blur(coarse - halve(fine), width) / 2
    return enlarged(change, 2, fine.shape[-2:]).add_(fine)


def spot_strength(image: Tensor, width: float) -> Tensor:
    """How clearly the image falls away in every direction, at the scale of `width` pixels.

    It is the lesser of the two curvatures, so edges and lines get none, in units of the noise
    that a blur of that width leaves.
    """

    def strength(piece: Tensor) -> Tensor:
        smooth = _extended(piece, (1, 1, 1, 1))
        down, across = (
            torch.add(smooth[..., :-2, 1:-1], smooth[..., 2:, 1:-1]),
            torch.add(smooth[..., 1:-1, :-2], smooth[..., 1:-1, 2:]),
        )
        slope = smooth[..., 2:] - smooth[..., :-2]
        mixed = slope[..., 2:, :] - slope[..., :-2, :]
        spread = (down - across).square_().addcmul_(mixed, mixed, value=0.25).sqrt_()
        twice = down.add_(across).sub_(piece, alpha=4).add_(spread)
        return twice.clamp_max_(0).mul_(-(width**3) * math.sqrt(math.pi))

    return in_pieces(strength, blur(image, width), reach=1)


def local_mean(image: Tensor, width: float) -> Tensor:
    """Nearly `blur`, and much quicker for a wide one: it works on a binned copy."""
    factor = min(1 << max(int(math.log2(width)), 0), 8)
    if factor == 1 or min(image.shape[-2:]) < factor:
        return blur(image, width)
    small = blur(binned(image, factor), math.sqrt((width / factor) ** 2 - 0.25))
    return enlarged(small, factor, image.shape[-2:])


def mirrored(image: Tensor, margin: int, size: Sequence[int]) -> Tensor:
    """Planes of this size, which show the image from `margin` on and its mirror images around."""
    for axis, total in zip((-2, -1), size, strict=True):
        length, place, parts = image.shape[axis], -margin, []
        while place < total - margin:
            copy, start = divmod(place, length)
            count = min(length - start, total - margin - place)
            part = image.narrow(axis, length - start - count if copy % 2 else start, count)
            parts.append(part.flip(axis) if copy % 2 else part)
            place += count
        image = torch.cat(parts, axis)
    return image
