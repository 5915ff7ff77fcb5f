"""Pixels that are not measurements: finding them, and standing in for them.

Every rule looks only at a pixel's surroundings in its own plane, so that tiles agree.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

Mask = NDArray[np.bool_]

# Shapes that noise does not leave constant. The lines catch seams and thin borders.
_FILL_SHAPES = ((5, 5), (1, 25), (25, 1))
_SURROUNDINGS = 17
_LARGEST = 1e38  # near the end of float32, where some programs mark missing data
_HOT_SIGMAS = 5.0
_RING = [6, 7, 8, 11, 13, 16, 17, 18]  # the centre's neighbours in a flattened 5 x 5 window


def not_numbers(values: NDArray[Any]) -> Mask:
    """NaN, infinities, and values so large that they can only be markers."""
    if values.dtype.kind != "f":
        return np.zeros(values.shape, bool)
    return ~np.isfinite(values) if values.itemsize < 4 else ~(np.abs(values) < _LARGEST)


def constant_fill(plane: NDArray[Any]) -> Mask:
    """The constant areas that deskewing, stitching or registration leave."""
    same_y, same_x = plane[1:] == plane[:-1], plane[:, 1:] == plane[:, :-1]
    constant = np.zeros(plane.shape, bool)
    if max(np.count_nonzero(same_y), np.count_nonzero(same_x)) < 20:  # too few for any shape
        return constant
    for height, width in _FILL_SHAPES:
        if height > plane.shape[0] or width > plane.shape[1]:
            continue
        corners = _erode(same_x, height, width - 1) if width > 1 else _erode(same_y, height - 1, 1)
        if min(height, width) > 1 and corners.any():
            corners = corners & _erode(same_y, height - 1, width)
        if corners.any():
            constant |= _dilate(corners, height, width)
    if not constant.any():
        return constant
    # Dark photon counts and coarsely rounded data hold constant patches too, but there the
    # pixels around a patch mostly equal their neighbours as well. Beside fill they do not.
    ties = np.zeros(plane.shape, np.int16)
    ties[1:] += same_y
    ties[:-1] += same_y
    ties[:, 1:] += same_x
    ties[:, :-1] += same_x
    votes = np.where(constant, 0, np.sign(_box_sum(ties, 3) - 18))
    tally = _box_sum(votes, _SURROUNDINGS)
    # At the limit of their reach the only voters are those touching the patch, with extra ties.
    return constant & ((tally <= 0) | _dilate(tally < 0, 7, 7)[3:-3, 3:-3])


def saturated(plane: NDArray[Any], level: float) -> Mask:
    """Areas of at least 3 x 3 pixels that sit at the saturation level.

    A lone pixel there is more likely a dimmer one that noise pushed up.
    """
    full = plane == level
    if min(plane.shape) < 3 or not full.any():
        return np.zeros(plane.shape, bool)
    return _dilate(_erode(full, 3, 3), 3, 3)


def remove_hot(plane: NDArray[np.float64], stable: NDArray[np.float64]) -> None:
    """Overwrite spikes too sharp for any optics; `stable` is the plane with unit noise."""
    found = stable - ndimage.uniform_filter(stable, 3, mode="mirror") > _HOT_SIGMAS / 2
    around, values = (
        sliding_window_view(np.pad(p, 2, mode="reflect"), (5, 5))[found].reshape(-1, 25)
        for p in (stable, plane)
    )
    ring = np.sort(around[:, _RING])
    shoulder = ring[:, -2]  # the brightest neighbour may be hot as well
    background = np.quantile(around, 0.25, axis=1)
    spike = stable[found] - np.median(ring, axis=1) > _HOT_SIGMAS
    # Even the sharpest real spot lifts its neighbours by a third of its height.
    spike &= stable[found] - shoulder > 2 * (shoulder - background)
    found[found] = spike
    plane[found] = np.median(values[spike][:, _RING], axis=1)


def stand_in(plane: NDArray[np.floating[Any]], missing: Mask) -> None:
    """Overwrite the missing pixels with a mirror image of the data beside them."""
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    here = np.array(np.nonzero(missing))
    edge = nearest[:, missing]
    last = np.array(plane.shape)[:, None] - 1
    mirrored = np.clip(2 * edge - here - np.sign(edge - here), 0, last)
    source = np.where(missing[tuple(mirrored)], edge, mirrored)
    plane[missing] = plane[tuple(source)]


def _erode(mask: Mask, height: int, width: int) -> Mask:
    """For each position of a rectangle inside the mask, whether it covers only true pixels."""
    for size in (height, width):
        covered = 1
        while covered < size:
            step = min(covered, size - covered)
            mask = mask[step:] & mask[:-step]
            covered += step
        mask = mask.T
    return mask


def _dilate(corners: Mask, height: int, width: int) -> Mask:
    """The pixels covered by rectangles at the positions that `_erode` gives."""
    padded = np.pad(corners, ((height - 1,) * 2, (width - 1,) * 2))
    return ~_erode(~padded, height, width)


def _box_sum(values: NDArray[np.int16], size: int) -> NDArray[np.int16]:
    for _ in range(2):
        padded = np.pad(values, ((size // 2,) * 2, (0, 0)), mode="symmetric")
        total = padded[: len(values)].copy()
        for shift in range(1, size):
            total += padded[shift : shift + len(values)]
        values = np.ascontiguousarray(total.T)
    return values
