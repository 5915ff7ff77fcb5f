import numpy as np
import pytest

from napari_nlridge import samples


def test_the_noise_is_the_stated_cameras():
    sample = samples.frame(256)
    variance = samples.GAIN * (sample.clean - samples.OFFSET) + samples.READ_NOISE**2
    scores = (sample.noisy - sample.clean) / np.sqrt(variance)
    for part in (sample.clean < 115, sample.clean > 160):
        assert scores[part].mean() == pytest.approx(0, abs=0.05)
        assert scores[part].std() == pytest.approx(1, abs=0.04)


def test_the_seed_decides():
    cells = samples.frame(96)
    np.testing.assert_array_equal(samples.frame(96).noisy, cells.noisy)
    assert not np.array_equal(samples.frame(96, seed=5).clean, cells.clean)


@pytest.mark.parametrize(("make", "axes"), [(samples.z_stack, "ZYX"), (samples.time_series, "TYX")])
def test_planes_grow_less_alike_with_distance(make, axes):
    sample = make(96, 0, 9)
    assert sample.axes == axes and sample.noisy.shape == sample.clean.shape == (9, 96, 96)
    likeness = np.corrcoef(sample.clean.reshape(9, -1))[0]
    assert 0.8 < likeness[1] < 0.9999 and likeness[1] > likeness[4] > likeness[8]
