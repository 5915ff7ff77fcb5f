"""Distances between patches as matrix products, in torch.

Neighbouring references have nearly the same candidates. So a bundle of references is compared with
its joint window in one product, and each reference then picks out its own window.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from napari_nlridge.core.engine.portable.patch_table import rows
from napari_nlridge.core.engine.search import Block, Extent, Search, strides

_SIDE = 8
"""References along Y and along X in a bundle, at most."""


@dataclass(frozen=True)
class Bundles:
    references: Tensor
    """(bundles, m) flat indices. The last bundles repeat the last references to fill up."""
    candidates: Tensor
    """(bundles, joint) flat indices; zero where the window leaves the image."""
    outside: Tensor
    """(bundles, joint): whether it does."""
    own: Tensor
    """(bundles, m, window): each reference's window in the joint one, with itself in the middle."""
    layout: Extent
    """Bundles along T, Z, Y and X, then references in a bundle along the same."""
    block: Block

    @classmethod
    def of(cls, block: Block, search: Search, shape: Extent, device: torch.device) -> "Bundles":
        """The bundles of a block whose box has this shape. Nothing is copied to the device."""

        def along(axis: int, values: Tensor) -> Tensor:
            """Axis `i` of `values` as axis `4 i + axis`, so that T, Z, Y and X broadcast."""
            view = [1] * (4 * values.ndim)
            view[axis::4] = values.shape
            return values.view(view)

        references = candidates = corners = torch.zeros([1] * 8, dtype=torch.int64, device=device)
        window = references.view(1, 1, 1, 1)
        sizes = (1, *search.patch)
        for axis, grid in enumerate(block.references):
            radius, step, stride = search.radius[axis], search.step[axis], strides(shape)[axis]
            if shape[axis] == 1:
                continue
            count = -(-len(grid) // (_SIDE if axis > 1 else 1))
            side = -(-len(grid) // count)
            span = (side - 1) * step + 2 * radius + 1
            start = int(grid[:2][-1]) - step  # the grid is regular but for its two ends
            bundles = torch.arange(start, start + count * side * step, step, device=device)
            bundles = bundles.clamp_(int(grid[0]), int(grid[-1])).view(count, side)
            joint = bundles[:, :1] + torch.arange(-radius, span - radius, device=device)
            joint.masked_fill_((joint < 0) | (joint > shape[axis] - sizes[axis]), -math.prod(shape))
            references = references.add(along(axis, bundles), alpha=stride)
            candidates = candidates.add(along(axis, joint), alpha=stride)
            corners = along(axis, bundles - bundles[:, :1]).add(corners, alpha=span)
            moves = along(axis, torch.arange(2 * radius + 1, device=device))
            window = moves.add(window, alpha=span)
        layout = tuple(references.shape)
        references, candidates, corners = (
            x.flatten(4).flatten(0, 3) for x in (references, candidates, corners)
        )
        own = corners[..., None] + window.flatten()
        return cls(references, candidates.clamp_min(0), candidates < 0, own, layout, block)

    def distances(self, queries: Tensor, table: Tensor) -> Tensor:
        """Summed squared differences of (bundles, m, views, C, n) patches from the candidates in
        their reference's window: (bundles, m, views, window), infinite outside the image.

        `table` is (positions, C, n). Both lose each patch's mean, which is compared on its own,
        so that float32 still tells patches apart on a level of many noise units.
        """
        (here, levels), (there, means) = (
            _without_means(queries.flatten(1, 2)),
            _without_means(table),
        )
        norms = rows(torch.linalg.vector_norm(there, dim=-1).square(), self.candidates)
        norms.masked_fill_(self.outside, torch.inf)
        squared = torch.bmm(-2 * here, rows(there, self.candidates).mT).add_(norms[:, None])
        means = rows(means, self.candidates)
        for channel in range(table.shape[1]):
            gap = levels[:, :, None, channel] - means[:, None, :, channel]
            squared.addcmul_(gap, gap, value=table.shape[2])
        views = queries.shape[1:3]
        own = self.own[:, :, None].expand(-1, *views, -1)
        norms = here.square().sum(-1, keepdim=True).unflatten(1, views)
        return squared.unflatten(1, views).gather(3, own).add_(norms)

    def index(self, places: Tensor) -> Tensor:
        """The flat indices of (bundles, m, k) places in the references' windows."""
        return self.candidates.gather(1, self.own.gather(2, places).flatten(1)).view_as(places)

    def in_grid_order(self, values: Tensor) -> Tensor:
        """(bundles, m, k) as (references, k), without those that only filled bundles up."""
        values = values.reshape(*self.layout, -1).permute(0, 4, 1, 5, 2, 6, 3, 7, 8)
        values = values.reshape(*(self.layout[a] * self.layout[a + 4] for a in range(4)), -1)
        return values[tuple(slice(len(grid)) for grid in self.block.references)].flatten(0, 3)


def _without_means(patches: Tensor) -> tuple[Tensor, Tensor]:
    """Centre (..., C, n) patches in place. Returns them as (..., C n), and their means (..., C)."""
    means = patches.mean(-1)
    return patches.sub_(means[..., None]).flatten(-2), means


def bytes_for_distances(search: Search, channels: int, views: int = 1) -> int:
    """Roughly the memory that `Bundles.distances` takes for each reference of a block."""
    planes = math.prod(2 * r + 1 for r in search.radius[:2])
    sides = zip(search.radius[2:], search.step[2:], strict=True)
    joint = planes * math.prod((_SIDE - 1) * step + 2 * r + 1 for r, step in sides)
    own = planes * math.prod(2 * r + 1 for r in search.radius[2:])
    candidates = joint * math.prod(search.patch) * channels // _SIDE**2
    return 4 * (max(candidates, views * (joint + own)) + views * joint + 2 * own)
