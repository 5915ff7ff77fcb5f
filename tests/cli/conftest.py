import numpy as np
import pytest
import tifffile


@pytest.fixture
def noisy_file(tmp_path):
    """Write an unlabelled TIFF of Gaussian noise with sigma 20; return its path and pixels."""

    def write(shape, name="in.tif", **options):
        image = np.random.default_rng(0).normal(500, 20, shape).round().astype("uint16")
        tifffile.imwrite(tmp_path / name, image, photometric="minisblack", **options)
        return str(tmp_path / name), image

    return write
