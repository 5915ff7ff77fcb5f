"""Filters in the plane, for the structure that is too broad or too faint for patches to judge."""

import math

import torch
from torch import Tensor
from torch.nn.functional import interpolate, pad


def _extended(image: Tensor, margins: tuple[int, int, int, int]) -> Tensor:
    """The planes with their edge pixels repeated: left, right, top, bottom."""
    planes = pad(image.flatten(0, -3), margins, mode="replicate")
    return planes.view(*image.shape[:-2], *planes.shape[-2:])


def blur(image: Tensor, width: float) -> Tensor:
    """A Gaussian blur of standard deviation `width`, from the pixels inside the image alone."""
    reach = math.ceil(3 * width)
    for axis in (-2, -1):
        length = image.shape[axis]
        result, weights = image.clone(), image.new_ones(length)
        for shift in range(1, min(reach + 1, length)):
            tap, kept = math.exp(-0.5 * (shift / width) ** 2), length - shift
            for to, source in ((shift, 0), (0, shift)):
                result.narrow(axis, to, kept).add_(image.narrow(axis, source, kept), alpha=tap)
                weights.narrow(0, to, kept).add_(tap)
        image = result.div_(weights if axis == -1 else weights[:, None])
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
