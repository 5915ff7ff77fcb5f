"""Filters in the plane, for the structure that is too broad or too faint for patches to judge."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate, pad


def _extended(image: Tensor, margins: tuple[int, int, int, int]) -> Tensor:
    """The planes with their edge pixels repeated: left, right, top, bottom."""
    planes = pad(image.flatten(0, -3), margins, mode="replicate")
    return planes.view(*image.shape[:-2], *planes.shape[-2:])


def gaussian(image: Tensor, width: float, axis: int) -> Tensor:
    """The sum of the pixels along an axis, weighted by a Gaussian whose peak is one."""
    result, length = image.clone(), image.shape[axis]
    for shift in range(1, min(math.ceil(3 * width) + 1, length)):
        tap, kept = math.exp(-0.5 * (shift / width) ** 2), length - shift
        for to, source in ((shift, 0), (0, shift)):
            result.narrow(axis, to, kept).add_(image.narrow(axis, source, kept), alpha=tap)
    return result


def blur(image: Tensor, width: float, axes: Sequence[int] = (-2, -1)) -> Tensor:
    """A Gaussian blur of standard deviation `width`, from the pixels inside the image alone."""
    for axis in axes:
        ones = image.new_ones(image.shape[axis], *[1] * (-axis - 1))
        image = gaussian(image, width, axis).div_(gaussian(ones, width, axis))
    return image


def halve(image: Tensor) -> Tensor:
    """Half the pixels along Y and X, scaled so that unit white noise stays so."""
    even = _extended(image, (0, image.shape[-1] % 2, 0, image.shape[-2] % 2))
    rows = even[..., ::2, :] + even[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) / 2


def with_low_frequencies(fine: Tensor, coarse: Tensor, width: float) -> Tensor:
    """`fine`, with all that survives a blur of `width` coarse pixels taken from `coarse`."""
    change = blur(coarse - halve(fine), width) / 2
    doubled = interpolate(change.flatten(0, 1), scale_factor=2, mode="bilinear")
    return fine + doubled[..., : fine.shape[-2], : fine.shape[-1]].unflatten(0, fine.shape[:2])


def spot_strength(image: Tensor, width: float) -> Tensor:
    """How clearly the image falls away in every direction, at the scale of `width` pixels.

    It is the lesser of the two curvatures, so edges and lines get none, in units of the noise
    that a blur of that width leaves.
    """
    smooth = _extended(blur(image, width), (1, 1, 1, 1))
    down, across = smooth[..., 1:-1].diff(2, -2), smooth[..., 1:-1, :].diff(2, -1)
    slope = smooth[..., 2:] - smooth[..., :-2]
    mixed = (slope[..., 2:, :] - slope[..., :-2, :]) / 4
    curvature = (down + across) / 2 + torch.sqrt(((down - across) / 2) ** 2 + mixed**2)
    return (-curvature).clamp_min(0) * (width**3 * math.sqrt(4 * math.pi))


def local_mean(image: Tensor, width: float) -> Tensor:
    """Nearly `blur`, and much quicker for a wide one: it works on a binned copy."""
    factor = min(1 << max(int(math.log2(width)), 0), 8)
    planes = image.flatten(0, -3)[None]
    if factor == 1 or min(image.shape[-2:]) < factor:
        return blur(image, width)
    binned = blur(
        avg_pool2d(planes, factor, ceil_mode=True), math.sqrt((width / factor) ** 2 - 0.25)
    )
    whole = interpolate(binned, scale_factor=factor, mode="bilinear")
    return whole[..., : image.shape[-2], : image.shape[-1]].reshape(image.shape)


def mirrored(image: Tensor, margin: int, size: Sequence[int]) -> Tensor:
    """Planes of this size, which show the image from `margin` on and its mirror images around."""
    for axis, total in zip((-2, -1), size, strict=True):
        length = image.shape[axis]
        places = torch.arange(-margin, total - margin, device=image.device) % (2 * length)
        image = image.index_select(axis, torch.minimum(places, 2 * length - 1 - places))
    return image
