"""The windows of the torch code, which wrap around where the grid of references is irregular."""

import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from napari_nlridge.core.engine.portable.distances import Bundles, Centred
from napari_nlridge.core.engine.portable.filters import match
from napari_nlridge.core.engine.portable.patch_table import gather, patch_view, scatter
from napari_nlridge.core.engine.search import Search, plan_blocks


@given(
    shape=st.tuples(*(st.integers(1, n) for n in (2, 6, 24, 45))),
    radius=st.tuples(*(st.integers(0, n) for n in (1, 2, 5, 5))),
    origin=st.tuples(*[st.integers(0, 4)] * 4),
    references=st.sampled_from([3, 20, 1000]),
    tall=st.booleans(),
)
def test_a_window_holds_each_candidate_once(shape, radius, origin, references, tall):
    search = Search((2, 3, 4), 1, radius, (1, 2, 3, 4)).fitted(shape)
    image = torch.randn(2, *shape, generator=torch.Generator().manual_seed(0)) + 1000
    blocks = plan_blocks(search, shape, origin, tuple(slice(0, n) for n in shape), references)
    moves = np.array(list(itertools.product(*(range(-r, r + 1) for r in search.radius))))
    for block in (blocks[0], blocks[-1]):
        crop = image[:, *block.box]
        size, view = tuple(crop.shape[1:]), patch_view(crop, search.patch)
        bundles, table = Bundles.of(block, search, size, crop.device, tall), view.flatten(2)
        queries = Centred.of(table[bundles.references[..., None]])
        squared = bundles.distances(queries, Centred.of(table))[:, :, 0]
        index = bundles.index(torch.arange(len(moves)).expand_as(squared))
        squared, index, places, itself = (
            bundles.in_grid_order(x).numpy()
            for x in (squared, index, bundles.places(), bundles.itself())
        )
        assert (np.sort(places) == np.arange(len(moves))).all()
        assert (np.take_along_axis(places, itself, 1) == len(moves) // 2).all()

        corners = np.array(list(itertools.product(*block.references)))[:, None] + moves[places]
        inside = ((corners >= 0) & (corners <= np.subtract(size, (1, *search.patch)))).all(-1)
        assert (np.isfinite(squared) == inside).all()
        assert (index[inside] == np.ravel_multi_index(corners[inside].T, size)).all()
        patches = view.flatten(1).double().numpy()
        wanted = np.square(patches[index] - patches[np.take_along_axis(index, itself, 1)]).sum(-1)
        np.testing.assert_allclose(squared[inside], wanted[inside], atol=0.02)


@pytest.mark.parametrize("level", [0, 1e2, 1e4, 1e6])
@pytest.mark.parametrize("rows", [14, 60], ids=["in one product", "by bands"])
def test_a_level_costs_the_nearest_no_more_than_its_rounding(level, rows):
    search, shape = Search((1, 7, 7), 16, (0, 0, 9, 9), (1, 1, 4, 4)), (1, 1, rows, 40)
    image = torch.randn(2, *shape, generator=torch.Generator().manual_seed(0)) + level
    [block] = plan_blocks(search, shape, (0,) * 4, tuple(slice(0, n) for n in shape), 1000)
    index, squared = match(image, block, search)
    patches = gather(image.double(), index, search.patch)
    wanted = (patches - patches[:, :1]).square().sum((2, 3))
    rounding = torch.finfo(torch.float32).eps * (level + 10) * patches[0, 0].numel()
    assert (squared - wanted).abs().max() < 2 * rounding


@pytest.mark.parametrize("count", [5, 5000], ids=["by lines", "by patches"])
def test_scatter_is_the_transpose_of_gather_however_crowded(count):
    rng, shape, patch = np.random.default_rng(0), (2, 3, 6, 7), (2, 3, 4)
    last = np.subtract(shape, (1, *patch))
    index = torch.tensor(np.ravel_multi_index(rng.integers(last + 1, size=(count, 4)).T, shape))
    image, patches = (torch.tensor(rng.normal(size=s)) for s in (shape, (count, 24)))
    there = (scatter(patches, index, patch, image.shape) * image).sum()
    assert there == pytest.approx((gather(image, index, patch) * patches).sum())
