"""Moving patches out of an image and back into one, in torch.

Images are (T, Z, Y, X). A patch is known by the flat index of its first pixel.
"""

import math

import torch
from torch import Tensor

from napari_nlridge.core.engine.search import Patch, strides


def patch_table(image: Tensor, patch: Patch) -> Tensor:
    """Every patch of the image as a row of a new tensor, by flat index: (positions, n)."""
    _, plane, line, _ = strides(tuple(image.shape))
    positions = image.numel() - _reach(patch, image.shape)
    view = image.contiguous().as_strided((positions, *patch), (1, plane, line, 1))
    return view.clone(memory_format=torch.contiguous_format).flatten(1)


def rows(table: Tensor, index: Tensor) -> Tensor:
    """`table[index]`, which this does faster."""
    return table.index_select(0, index.flatten()).unflatten(0, index.shape)


def gather(image: Tensor, index: Tensor, patch: Patch) -> Tensor:
    """The patches at `index`: (*index.shape, n)."""
    return rows(patch_table(image, patch), index)


def scatter(patches: Tensor, index: Tensor, patch: Patch, shape: torch.Size) -> Tensor:
    """The image that is the sum of the (*index.shape, n) patches, each put at its index."""
    size, reach, n = math.prod(shape), _reach(patch, shape), math.prod(patch)
    table = patches.new_zeros(reach + size, n)
    table[reach:].index_add_(0, index.flatten(), patches.reshape(-1, n))
    for length, stride in zip(patch, strides(tuple(shape))[1:], strict=True):
        if length > 1:
            # Sum along this axis of the patch, skewed so that each entry meets the pixel it covers.
            width, rest = table.shape[1], table.shape[1] // length
            view = (len(table) - (length - 1) * stride, length, rest)
            table = table.as_strided(view, (width, stride * width - rest, 1), width - rest).sum(1)
    return table.view(shape)


def scatter_weights(weights: Tensor, index: Tensor, shape: torch.Size) -> Tensor:
    """The image that holds the sum of the patches' weights at their first pixels."""
    total = weights.new_zeros(math.prod(shape))
    return total.index_add_(0, index.flatten(), weights.flatten()).view(shape)


def _reach(patch: Patch, shape: torch.Size) -> int:
    """From a patch's first pixel to its last, in flat indices."""
    steps = zip(patch, strides(tuple(shape))[1:], strict=True)
    return sum((size - 1) * stride for size, stride in steps)
