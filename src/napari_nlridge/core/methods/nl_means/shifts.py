"""A block beside every shift of itself within the search window, in torch.

Where every patch is a reference, sums over patches are cheaper as running sums of such images.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from napari_nlridge.core.engine.search import Block, Search


@dataclass(frozen=True)
class Shifts:
    """Tensors are (..., T, Z, dy, dx, Y, X), over the block's patches or over their pixels."""

    block: Block
    search: Search

    def pairs(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """The pixels of the block's patches in a (C, T, Z, Y, X) image, and each shift of them."""
        (down, across), (top, bottom, left, right) = self.search.radius[2:], self._margins()
        crop = image[:, *self.block.box]
        padded = pad(crop, (across - left, across - right, down - top, down - bottom))
        height, width = padded.shape[-2] - 2 * down, padded.shape[-1] - 2 * across
        there = padded.unfold(3, height, 1).unfold(4, width, 1)
        there = there.clone(memory_format=torch.contiguous_format)
        return there[..., down : down + 1, across : across + 1, :, :].clone(), there

    def patch_sums(self, values: Tensor) -> Tensor:
        """The sum over each patch of the pixels' values, averaged over the channels."""
        return self._box_sums(values.mean(0) if len(values) > 1 else values[0])

    def bar(self, costs: Tensor) -> None:
        """Give an infinite cost to the shifted patches that leave the image."""
        for axis in (-2, -1):
            radius, grid, span = self.search.radius[axis], self._grid(axis), self.block.box[axis]
            last = span.stop - span.start - self.search.patch[axis]
            if grid.start < radius or grid[-1] + radius > last:
                moved = torch.arange(grid.start - radius, grid.stop + radius, device=costs.device)
                out = ((moved < 0) | (moved > last)).unfold(0, len(grid), 1)
                costs.masked_fill_(out[:, None, :, None] if axis == -2 else out[:, None], math.inf)

    def spread(self, weights: Tensor) -> Tensor:
        """For each pixel, the sum of the weights of the patches that cover it."""
        _, height, width = self.search.patch
        return self._box_sums(pad(weights, (width - 1, width - 1, height - 1, height - 1)))

    def in_box(self, values: Tensor) -> Tensor:
        """Values at the patches' pixels, padded with zeros to the block's box."""
        top, bottom, left, right = self._margins()
        return pad(values, (left, right, top, bottom))

    def _grid(self, axis: int) -> range:
        return range(self.block.references[axis][0], self.block.references[axis][-1] + 1)

    def _margins(self) -> list[int]:
        """What the box holds above, below, left and right of the patches."""
        margins = []
        for axis in (-2, -1):
            grid, span = self._grid(axis), self.block.box[axis]
            margins += [grid.start, span.stop - span.start - grid[-1] - self.search.patch[axis]]
        return margins

    def _box_sums(self, values: Tensor) -> Tensor:
        """Sums over each patch. Differences of cumulative sums would lose float32's precision."""
        for axis in (-2, -1):
            size = self.search.patch[axis]
            length = values.shape[axis] - size + 1
            parts = [values.narrow(axis, start, length) for start in range(size)]
            values = parts[0] + parts[1] if size > 1 else parts[0]
            for part in parts[2:]:
                values += part
        return values
