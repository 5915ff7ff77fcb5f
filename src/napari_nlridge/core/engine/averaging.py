"""Aggregation for the methods that average patches with weights of their own, in torch."""

from collections.abc import Callable
from dataclasses import replace

from torch import Tensor

from napari_nlridge.core.engine.operations import Engine
from napari_nlridge.core.engine.search import Block, Search, plan_blocks


def reproject(
    engine: Engine,
    search: Search,
    bytes_per_reference: int,
    estimate: Callable[[Block], tuple[Tensor, Tensor]],
    noisy: Tensor,
) -> Tensor:
    """`noisy` less the weighted average of what the blocks remove from it.

    `estimate` returns two sums over the block's box: what its patches remove, weighted,
    (C, T, Z, Y, X), and their weights, (T, Z, Y, X).
    """
    shape = tuple(noisy.shape[1:])
    everywhere = tuple(slice(0, n) for n in shape)
    references = engine.memory // bytes_per_reference
    blocks = plan_blocks(search, shape, engine.origin, everywhere, references)
    removed, weights = noisy.new_zeros(noisy.shape), noisy.new_zeros(shape)
    results = replace(engine, fused=False).sweep(lambda i: estimate(blocks[i]), blocks)
    for (part, weight), block in zip(results, blocks, strict=True):
        removed[:, *block.box].add_(part)
        weights[block.box].add_(weight)
    return noisy - removed / weights.clamp_min_(1e-20)
