"""Matching, combination and shrinkage, on both back ends, against float64 references."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, optimize

from napari_nlridge.core.engine import bases
from napari_nlridge.core.engine.operations import Engine
from napari_nlridge.core.engine.search import Search

ENGINES = pytest.mark.parametrize("engine", [Engine(fused=True), Engine()], ids=["fused", "torch"])


def noise(*shape, seed=0):
    values = np.random.default_rng(seed).standard_normal((1,) * (5 - len(shape)) + shape)
    return torch.tensor(values, dtype=torch.float32)


def corners(groups):
    """The (T, Z, Y, X) corners of every group's patches, by the corner of its reference."""
    found = {}
    for block, index in zip(groups.blocks, groups.index, strict=True):
        shape = [part.stop - part.start for part in block.box]
        spots = np.stack(np.unravel_index(np.asarray(index), shape), -1)
        for group in spots + [part.start for part in block.box]:
            found[tuple(group[0])] = [tuple(corner) for corner in group]
    return found


def box(corner, patch):
    return tuple(slice(i, i + n) for i, n in zip(corner, (1, *patch), strict=True))


def reproject(image, groups, filter_group, window=1.0):
    """The weighted average of what `filter_group(boxes)` makes of each group, in float64."""
    total, weight = np.zeros((2, *image.shape[1:]))
    for members in corners(groups).values():
        boxes = [box(corner, groups.search.patch) for corner in members]
        for where, patch, w in zip(boxes, *filter_group(boxes), strict=False):
            total[where] += w * window * patch.reshape(total[where].shape)
            weight[where] += w * window
    return total / weight


def columns(image, boxes):
    return np.stack([image[0].double().numpy()[where].ravel() for where in boxes], 1)


def affine_minimizer(quadratic, linear):
    """The Θ with columns summing to one that minimizes tr(ΘᵀQΘ) - 2 tr(ΘᵀL), by its KKT system."""
    k = len(quadratic)
    system = np.block([[quadratic, np.ones((k, 1))], [np.ones((1, k)), np.zeros((1, 1))]])
    return np.linalg.solve(system, np.vstack([linear, np.ones(k)]))[:k]


@ENGINES
@given(
    shape=st.tuples(*(st.integers(1, n) for n in (2, 3, 4, 14, 30))),
    patch=st.tuples(st.integers(1, 2), st.integers(1, 6), st.integers(1, 6)),
    radius=st.tuples(*(st.integers(0, n) for n in (1, 1, 3, 10))),
    group=st.integers(1, 20),
)
def test_matching_finds_the_nearest_patches(engine, shape, patch, radius, group):
    image = noise(*shape)
    groups = engine.match(image, Search(patch, group, radius, (1, 2, 3, 4)))
    search, pixels = groups.search, image.double().numpy()
    last = np.subtract(shape[1:], (1, *search.patch))
    for reference, members in list(corners(groups).items())[::5]:
        spans = zip(reference, search.radius, last, strict=True)
        window = itertools.product(*(range(max(i - r, 0), min(i + r, n) + 1) for i, r, n in spans))
        own = pixels[:, *box(reference, search.patch)]
        distances = {c: ((pixels[:, *box(c, search.patch)] - own) ** 2).sum() for c in window}
        assert len(set(members)) == search.group
        best = sorted(distances.values())[: search.group]
        np.testing.assert_allclose([distances[c] for c in members], best, atol=1e-3)


@pytest.mark.parametrize("origin", [(0, 0, 0, 0), (0, 1, 2, 1)])
@pytest.mark.parametrize("patch", [(4, 6, 6), (4, 5, 7), (1, 6, 3)])
def test_references_that_share_their_sums_find_what_torch_finds(patch, origin):
    image, search = noise(2, 2, 11, 26, 29), Search(patch, 9, (1, 2, 5, 4), (1, 2, 3, 3))
    fused, plain = (Engine(fused=x, origin=origin).match(image, search) for x in (True, False))
    fused, plain = corners(fused), corners(plain)
    assert fused.keys() == plain.keys()
    assert np.mean([fused[corner] == plain[corner] for corner in plain]) > 0.99  # but for ties


@ENGINES
def test_a_flat_image_gives_groups_of_distinct_patches(engine):
    groups = engine.match(
        torch.ones(1, 1, 1, 20, 20), Search((1, 4, 4), 30, (0, 0, 7, 7), (1,) * 4)
    )
    assert {len(set(members)) for members in corners(groups).values()} == {30}
    assert len(corners(groups)) == 17 * 17


def test_the_grid_is_anchored_to_the_image_and_closed_at_both_ends():
    search = Search((1, 5, 5), 2, (0, 0, 2, 2), (1, 1, 4, 4))
    groups = Engine(origin=(0, 0, 6, 8)).match(noise(16, 15), search)
    assert sorted({corner[2] for corner in corners(groups)}) == [0, 2, 6, 10, 11]
    assert sorted({corner[3] for corner in corners(groups)}) == [0, 4, 8, 10]


@ENGINES
@pytest.mark.parametrize(("patch", "k"), [((1, 5, 5), 7), ((2, 3, 4), 37), ((1, 9, 9), 90)])
@pytest.mark.parametrize("share", [1, 0.5])
def test_ridge_weights_minimize_the_risk(engine, patch, k, share):
    """The risk is |XΘ - X|² + n |Θ|²."""
    pilot = 2 * noise(2, 21, 23) + 50
    noisy, n, nearest = pilot + noise(2, 21, 23, seed=1), np.prod(patch), int(k * share)
    groups = engine.match(pilot, Search(patch, k, (0, 0, 10, 10), (1, 1, 4, 4)))

    def ridge(boxes):
        x = columns(pilot, boxes)
        theta = affine_minimizer(x.T @ x + n * np.eye(k), x.T @ x)[:, :nearest]
        return (columns(noisy, boxes) @ theta).T, 1 / (theta**2).sum(0)

    [result] = engine.combine(groups, pilot, noisy, 1, [1], nearest=nearest)
    np.testing.assert_allclose(result[0], reproject(noisy, groups, ridge), atol=2e-3)


@ENGINES
def test_a_group_that_hardly_varies_gets_its_mean(engine):
    noisy, faint = noise(30, 30), 0.05 * noise(30, 30, seed=1)
    groups = engine.match(faint, Search((1, 5, 5), 18, (0, 0, 6, 6), (1, 1, 3, 3)))

    def mean(boxes):
        return [columns(noisy, boxes).mean(1)] * 18, np.ones(18)

    [result] = engine.combine(groups, faint, noisy, 1, [1], flat=0.2)
    np.testing.assert_allclose(result[0], reproject(noisy, groups, mean), atol=1e-5)
    busy = (engine.combine(groups, 10 * faint, noisy, 1, [1], flat) for flat in (0, 0.2))
    assert torch.equal(*busy)


@ENGINES
def test_all_of_a_group_of_like_patches_are_estimated(engine):
    noisy, faint = noise(30, 30), 0.2 * noise(30, 30, seed=1)
    groups = engine.match(faint, Search((1, 5, 5), 18, (0, 0, 6, 6), (1, 1, 3, 3)))
    assert torch.equal(*(engine.combine(groups, faint, noisy, 1, [1], nearest=n) for n in (5, 18)))


def test_the_closed_form_is_what_a_numerical_search_finds():
    x = np.random.default_rng(0).standard_normal((6, 4))

    def risk(flat):
        theta = flat.reshape(4, 4)
        return ((x @ theta - x) ** 2).sum() + 6 * (theta**2).sum()

    sums_to_one = {"type": "eq", "fun": lambda flat: flat.reshape(4, 4).sum(0) - 1}
    found = optimize.minimize(risk, np.eye(4).ravel(), constraints=sums_to_one, tol=1e-12).x
    closed = affine_minimizer(x.T @ x + 6 * np.eye(4), x.T @ x)
    np.testing.assert_allclose(found.reshape(4, 4), closed, atol=1e-5)


@ENGINES
def test_noisier2noise_tends_to_sure(engine):
    """SURE is |YΘ - Y|² + 2n tr Θ, up to a constant."""
    noisy = 2 * noise(24, 24)
    groups = engine.match(noisy, Search((1, 8, 8), 6, (0, 0, 5, 5), (1, 1, 4, 4)))

    def sure(boxes):
        y = columns(noisy, boxes)
        theta = affine_minimizer(y.T @ y, y.T @ y - 64 * np.eye(6))
        return (y @ theta).T, 1 / (theta**2).sum(0)

    wanted = reproject(noisy, groups, sure)
    results = (engine.combine(groups, noisy, noisy, a**2, [1 + a**2]) for a in (1, 0.1, 0.01))
    errors = [np.abs(result[0, 0].numpy() - wanted).max() for result in results]
    assert errors[0] > 20 * errors[1] > 400 * errors[2]


@ENGINES
def test_sure_weights_never_amplify_weak_noise(engine):
    noisy = 0.3 * noise(64, 64)
    groups = engine.match(noisy, Search((1, 7, 7), 18, (0, 0, 9, 9), (1, 1, 4, 4)))
    assert engine.combine(groups, noisy, noisy, 0.01, [1.01]).std() < noisy.std()


@ENGINES
@pytest.mark.parametrize("contrast", [1e2, 1e4, 1e6])
def test_high_contrast_moves_no_pixel_far(engine, contrast):
    clean = contrast * (noise(8, 8) > 0).repeat_interleave(6, -1).repeat_interleave(6, -2)
    noisy = clean + noise(48, 48)
    groups = engine.match(clean, Search((1, 7, 7), 55, (0, 0, 9, 9), (1, 1, 4, 4)))
    assert (engine.combine(groups, clean, noisy, 1, [1]) - clean).square().mean() < 1


@ENGINES
@pytest.mark.parametrize("wiener", [False, True])
@pytest.mark.parametrize(
    "patch", [(1, 8, 8), (3, 5, 6), (1, 12, 12), (2, 16, 3), (1, 2, 9), (3, 1, 13)]
)
def test_shrinkage_equals_a_separable_transform(engine, patch, wiener):
    pilot = noise(3, 20, 22) + 0.1
    noisy = pilot + noise(3, 20, 22, seed=1)
    groups = engine.match(pilot, Search(patch, 8, (0, 0, 4, 4), (1, 1, 3, 3)))
    haar = bases.haar(8)

    def shrink(boxes):
        y, x = (
            np.tensordot(haar, columns(image, boxes).T.reshape(8, *patch), 1)
            for image in (noisy, pilot)
        )
        y, x = (fft.dctn(values, axes=(1, 2, 3), norm="ortho") for values in (y, x))
        gain = x**2 / (x**2 + 4) if wiener else 1.0 * (np.abs(y) >= 2)
        gain[0, 0, 0, 0] = 1
        patches = np.tensordot(haar.T, fft.idctn(y * gain, axes=(1, 2, 3), norm="ortho"), 1)
        return patches, [1 / (gain**2).sum()] * 8

    window = np.outer(np.kaiser(patch[1], 2), np.kaiser(patch[2], 2))
    result = engine.shrink(groups, noisy, pilot if wiener else None, 4)
    np.testing.assert_allclose(result[0], reproject(noisy, groups, shrink, window), atol=1e-3)


def test_wavelets_ignore_constants_and_haar_is_orthonormal():
    np.testing.assert_allclose(bases.haar(16) @ bases.haar(16).T, np.eye(16), atol=1e-12)
    np.testing.assert_allclose(bases.haar(4)[1], [0.5, 0.5, -0.5, -0.5])
    np.testing.assert_allclose(bases.biorthogonal(8).sum(1), [8**0.5] + [0] * 7, atol=1e-12)


@ENGINES
def test_group_means(engine):
    image = noise(2, 15, 17)
    groups = engine.match(image, Search((2, 3, 4), 5, (0, 0, 3, 3), (1, 1, 3, 3)))
    boxes = ([box(corner, (2, 3, 4)) for corner in group] for group in corners(groups).values())
    wanted = [columns(image, group).mean() for group in boxes]
    np.testing.assert_allclose(engine.group_means(groups, image)[0], wanted, atol=1e-5)


@pytest.mark.parametrize("size", range(2, 17))
def test_every_size_of_transform_is_torchs(size):
    noisy = noise(22, 23)
    search = Search((1, size, size), 16, (0, 0, 3, 3), (1, 1, 5, 5))
    groups = Engine(fused=True).match(noisy, search)
    as_tensors = replace(groups, index=[torch.as_tensor(x).long() for x in groups.index])
    for wavelet in (False, True):
        fused = Engine(fused=True).shrink(groups, noisy, noisy, 1, wavelet=wavelet)
        plain = Engine().shrink(as_tensors, noisy, noisy, 1, wavelet=wavelet)
        np.testing.assert_allclose(fused, plain, atol=1e-4)
