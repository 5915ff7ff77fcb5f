"""The definition of the shared operations, in torch, on one block and on any device.

Images are (T, Z, Y, X). A group is k flat indices of patches' first pixels. Filters return what
they remove from the image, weighted, and each patch's weight at its first pixel.
"""

import functools
import math

import numpy as np
import torch
from torch import Tensor

from .bases import Basis, haar
from .search import STABILITY, Block, Patch, Search, strides

_CELL = 8
"""References along each side of a cell that is compared with its joint window in one product."""


def patch_table(image: Tensor, patch: Patch) -> Tensor:
    """Every patch of the image as a row, by flat index: (positions, n)."""
    _, plane, line, _ = strides(tuple(image.shape))
    positions = image.numel() - (patch[0] - 1) * plane - (patch[1] - 1) * line - patch[2] + 1
    view = image.contiguous().as_strided((positions, *patch), (1, plane, line, 1))
    return view.reshape(positions, -1).contiguous()


def gather(image: Tensor, index: Tensor, patch: Patch) -> Tensor:
    """The patches at `index`: (*index.shape, n)."""
    return patch_table(image, patch).index_select(0, index.flatten()).view(*index.shape, -1)


def scatter(
    patches: Tensor, weights: Tensor, index: Tensor, patch: Patch, shape: torch.Size
) -> tuple[Tensor, Tensor]:
    """Sum weighted patches (G, k, n) into an image, and their weights (G, k) into another."""
    size, flat = math.prod(shape), index.flatten()
    table = patches.new_zeros(size, patches.shape[-1])
    table.index_add_(0, flat, (patches * weights[..., None]).flatten(0, 1))
    for length, stride in zip(patch[::-1], strides(tuple(shape))[::-1], strict=False):
        # Sum along the patch's last remaining axis, each entry moved to the pixel it covers.
        rest = table.shape[1] // length
        padded = torch.nn.functional.pad(table, (0, 0, (length - 1) * stride, 0))
        row = rest * length
        skewed = padded.flatten()[length - 1 :]
        table = skewed.as_strided((size, rest, length), (row, length, stride * row - 1)).sum(-1)
    corners = weights.new_zeros(size).index_add_(0, flat, weights.flatten())
    return table.view(shape), corners.view(shape)


def match(guide: Tensor, block: Block, search: Search) -> tuple[Tensor, Tensor]:
    """The nearest patches to each reference in a (C, T, Z, Y, X) guide, itself first: their
    indices and their summed squared differences, each (references, group)."""
    shape, device = tuple(guide.shape[1:]), guide.device
    table = torch.cat([patch_table(channel, search.patch) for channel in guide], 1)

    # Along each axis: cells of references, their joint windows, and each reference's own window.
    def along(values: np.ndarray, axis: int, dimensions: int) -> Tensor:
        layout = [1] * (4 * dimensions)
        layout[axis::4] = values.shape
        return torch.as_tensor(values).to(device, non_blocking=True).view(layout)

    references = windows = own = barred = torch.zeros((), dtype=torch.int64, device=device)
    for axis, (grid, size) in enumerate(zip(block.references, (1, *search.patch), strict=True)):
        radius, stride, last = search.radius[axis], strides(shape)[axis], shape[axis] - size
        count = -(-len(grid) // (_CELL if axis > 1 else 1))
        side = -(-len(grid) // count)
        cells = np.pad(grid, (0, count * side - len(grid)), "edge").reshape(count, side)
        span = min(int((cells[:, -1] - cells[:, 0]).max()) + 2 * radius, last) + 1
        start = np.clip(cells[:, :1] - radius, 0, last + 1 - span)
        reached = cells[..., None] + np.arange(-radius, radius + 1)
        references = references + along(cells * stride, axis, 2)
        windows = windows + along((start + np.arange(span)) * stride, axis, 2)
        own = own * span + along(reached.clip(0, last) - start[..., None], axis, 3)
        barred = barred + along(((reached < 0) | (reached > last)).astype(np.int64), axis, 3)
    layout = references.shape
    references, windows = (x.flatten(4).flatten(0, 3) for x in (references, windows))
    own, barred = (x.flatten(8).flatten(4, 7).flatten(0, 3) for x in (own, barred))

    here, there = (table[positions] for positions in (references, windows))
    centre = here.mean(1, keepdim=True)  # keeps the squares small enough for float32
    here, there = here - centre, there.sub_(centre)
    squared = torch.baddbmm(there.square().sum(-1)[:, None], here, there.mT, alpha=-2)
    squared = squared.gather(2, own).masked_fill_(barred > 0, torch.inf)
    squared[..., squared.shape[-1] // 2].fill_(-torch.inf)
    distance, nearest = squared.topk(search.group, largest=False)
    distance = (distance + here.square().sum(-1, keepdim=True)).clamp_min(0)
    index = windows.gather(1, own.gather(2, nearest).flatten(1))

    def in_grid_order(values: Tensor) -> Tensor:
        values = values.reshape(*layout, search.group).permute(0, 4, 1, 5, 2, 6, 3, 7, 8)
        values = values.reshape(*(layout[a] * layout[a + 4] for a in range(4)), -1)
        return values[tuple(slice(len(grid)) for grid in block.references)].flatten(0, 3)

    return in_grid_order(index), in_grid_order(distance)


def invert(matrices: Tensor) -> Tensor:
    """The inverses of symmetric positive definite matrices."""
    factor, _ = torch.linalg.cholesky_ex(matrices)
    eye = torch.eye(matrices.shape[-1], device=matrices.device).expand_as(factor).contiguous()
    inverse = torch.linalg.solve_triangular(factor.contiguous(), eye, upper=False)
    return inverse.mT @ inverse


def combine(
    guide: Tensor, target: Tensor | None, index: Tensor, patch: Patch, ridge: Tensor, gains: Tensor
) -> tuple[Tensor, Tensor]:
    """Replace a group Y of `target` (or of the guide) by YΘ, with Θ = I - n gain B, for each gain.

    B is (XᵀX + n ridge I)⁻¹ for the guide's centred group X, less its part along the vector of
    ones. So each column of Θ sums to one, and the result ignores an offset. A column's gain stops
    where its norm is back at one, so it never amplifies noise. It weighs 1 / its squared norm.
    """
    k, n = index.shape[1], math.prod(patch)
    x = gather(guide, index, patch)  # (G, k, n)
    x = x - x.mean(1, keepdim=True)
    gram = x @ x.mT  # (G, k, k)
    trace = gram.diagonal(dim1=1, dim2=2).sum(1)
    penalty = n * ridge + STABILITY * trace
    gram += (trace / k**2)[:, None, None]  # lifts the eigenvalue along the ones, which X lacks
    gram.diagonal(dim1=1, dim2=2).add_(penalty[:, None])
    b = invert(gram).sub_((1 / (k * penalty + trace))[:, None, None])

    y = x
    if target is not None:
        y = gather(target, index, patch)
        y = y - y.mean(1, keepdim=True)
    correction = b @ y
    diagonal, norm = b.diagonal(dim1=1, dim2=2), b.square().sum(2).clamp_min(1e-30)  # (G, k)
    results = []
    for wanted in gains:
        gain = torch.minimum(n * wanted[:, None], 2 * diagonal.clamp_min(0) / norm)
        weights = 1 / (1 - gain * (2 * diagonal - gain * norm)).clamp_min(1 / k)
        results.append(scatter(correction * gain[..., None], weights, index, patch, guide.shape))
    removed, corners = zip(*results, strict=True)
    return torch.stack(removed), torch.stack(corners)


@functools.cache
def _haar_table(k: int) -> np.ndarray:
    """For each group size that is a power of two, its Haar matrix padded with zeros to k x k."""
    table = np.zeros((k + 1, k, k), np.float32)
    for size in (1 << level for level in range(k.bit_length())):
        table[size, :size, :size] = haar(size)
    return table


def shrink(
    noisy: Tensor, pilot: Tensor | None, index: Tensor, sizes: Tensor, basis: Basis, level: float
) -> tuple[Tensor, Tensor]:
    """Shrink the spectrum of the first `sizes` patches of each group, all but its mean.

    Without a pilot, coefficients whose square is under `level` go. With one, they get the Wiener
    gain for noise of variance `level`. A group's weight is the inverse of the noise it keeps.
    """
    k = index.shape[1]
    (forward, inverse), table = (
        torch.as_tensor(matrix).to(noisy.device, non_blocking=True)
        for matrix in (basis.dense, _haar_table(k))
    )
    across_group = table[sizes]  # (G, k, k)

    def analyse(image: Tensor) -> Tensor:
        spectrum = across_group @ (gather(image, index, basis.patch) @ forward)  # (G, k, n)
        spectrum[:, 0, 0].zero_()
        return spectrum

    spectrum = analyse(noisy)
    if pilot is None:
        loss = (spectrum.square() < level).float()
    else:
        loss = level / (analyse(pilot).square() + level)
    weight = 1 / (1 + (1 - loss).square().sum((1, 2)))
    weights = weight[:, None] * (torch.arange(k, device=index.device) < sizes[:, None])
    patches = across_group.mT @ (spectrum * loss) @ inverse
    removed, corners = scatter(patches, weights, index, basis.patch, noisy.shape)
    return removed[None], corners[None]


def bytes_per_reference(search: Search, channels: int) -> int:
    """Roughly the memory that matching or filtering takes for each reference of a block."""
    k, n = search.group, math.prod(search.patch)
    planes = math.prod(2 * r + 1 for r in search.radius[:2])
    sides = zip(search.radius[2:], search.step[2:], strict=True)
    joint = planes * math.prod((_CELL - 1) * step + 2 * r + 1 for r, step in sides)
    own = planes * math.prod(2 * r + 1 for r in search.radius[2:])
    matching = 2 * joint * n * channels // _CELL**2 + joint + 6 * own
    tables = 4 * planes * math.prod(search.step) * n * channels
    return 4 * (max(matching, 5 * k * n + 4 * k * k) + tables)
