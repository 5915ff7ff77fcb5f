import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import fft, ndimage

import napari_nlridge as nlr
from napari_nlridge import samples
from napari_nlridge.pipeline.verdict import judge

CAMERA = nlr.NoiseModel(samples.GAIN, samples.READ_NOISE**2 - samples.GAIN * samples.OFFSET)


@pytest.fixture(scope="module")
def sample():
    return samples.frame(160, seed=3)


def correlated_noise(shape, seed):
    return 12 * ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 0.6) / 0.5


@pytest.fixture(scope="module", params=["white", "shot", "correlated"])
def case(request, sample):
    """A noisy image and the true model of its noise."""
    if request.param == "shot":
        return sample.noisy, CAMERA
    if request.param == "white":
        noise = np.random.default_rng(0).normal(0, 12, sample.clean.shape)
        return sample.clean + noise, nlr.NoiseModel(intercept=12**2)
    blocks = correlated_noise((512, 512), 1).reshape(64, 8, 64, 8)
    spectrum = (fft.dctn(blocks, axes=(1, 3), norm="ortho") ** 2).mean((0, 2))
    model = nlr.NoiseModel(intercept=spectrum.mean(), spectrum=spectrum)
    return sample.clean + correlated_noise(sample.clean.shape, 0), model


def test_pure_noise_measures_one(case, sample):
    noisy, model = case
    verdict = judge(noisy, sample.clean, model)
    assert verdict.kind == "good"
    assert verdict.removed == pytest.approx(1, abs=0.03)
    assert verdict.structure == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(("factor", "kind"), [(0.5, "under"), (1, "good"), (2, "over")])
def test_right_noise_level_is_told_from_half_and_double(case, factor, kind):
    noisy, model = case
    result = nlr.denoise(noisy, method="nl-ridge", noise=model, strength=factor)
    assert judge(noisy, result, model, assumed=factor).kind == kind
    # BM3D loses enough detail for the residual alone to tell.
    result = nlr.denoise(noisy, method="bm3d", noise=model, strength=factor)
    assert judge(noisy, result, model).kind == kind


@pytest.mark.parametrize("name", ["Confocal_BPAE_R_2", "TwoPhoton_MICE_3", "Confocal_FISH_4"])
def test_real_frames(data_dir, name):
    with Image.open(data_dir / "FMD" / "raw" / f"{name}.png") as file:
        frame = np.asarray(file)
    model, noisy = nlr.estimate_noise(frame), frame[160:352, 160:352]
    results = {x: nlr.denoise(noisy, noise=model, strength=x) for x in (0.5, 1, 2)}
    kinds = [judge(noisy, result, model, assumed=x).kind for x, result in results.items()]
    assert kinds == ["under", "good", "over"]


def test_a_blur_and_a_shift_are_named(sample):
    assert judge(sample.noisy, ndimage.gaussian_filter(sample.clean, 2), CAMERA).kind == "over"
    verdict = judge(sample.noisy, 1.03 * sample.clean, CAMERA)
    assert verdict.mean_change == pytest.approx(0.03, abs=0.002)
    assert f"changed by {verdict.mean_change:+.1%}" in verdict.describe()
    assert judge(sample.noisy, sample.clean + 2.5, CAMERA).kind == "shifted"


def test_pixels_that_are_not_data_do_not_count(sample):
    noisy, result = sample.noisy.astype(float), sample.clean.astype(float)
    for array in (noisy, result):
        array[:, :80], array[100, 100], array[120, 120] = 4095, np.nan, np.inf
    noisy[50, 130] = 60000
    verdict = judge(noisy, result, CAMERA)
    assert verdict.kind == "good" and verdict.removed == pytest.approx(1, abs=0.05)


def test_there_is_no_verdict_without_evidence(sample):
    assert judge(sample.noisy[:5], sample.clean[:5], CAMERA) is None
    assert judge(sample.noisy[:16, :16], sample.clean[:16, :16], CAMERA) is None
    assert judge(sample.clean, sample.clean, nlr.NoiseModel(intercept=1e-8)) is None


@given(st.floats(1e-6, 1e6), st.floats(-1e3, 1e3))
def test_units_do_not_matter(cells, scale, offset):
    model = nlr.NoiseModel(
        CAMERA.gain * scale, (CAMERA.intercept - CAMERA.gain * offset) * scale**2
    )
    noisy, result = ((x.astype(float) + offset) * scale for x in (cells.noisy, cells.clean))
    expected, verdict = judge(cells.noisy, cells.clean, CAMERA), judge(noisy, result, model)
    assert (verdict.removed, verdict.structure) == pytest.approx(
        (expected.removed, expected.structure), rel=1e-3
    )
