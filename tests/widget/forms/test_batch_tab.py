import h5py
import numpy as np
import pytest
import tifffile

import napari_nlridge as nlr


@pytest.fixture
def folders(user, image, tmp_path):
    """Two images in a folder, and the Batch tab filled in."""
    source, target = tmp_path / "in", tmp_path / "out"
    source.mkdir()
    tifffile.imwrite(source / "a.tif", image)
    tifffile.imwrite(source / "b & [c].tif", image[::-1])
    user.panel.tabs.setCurrentIndex(1)
    user.type(user.panel.batch.input, f'"{source}"')
    assert not user.bar.denoise.isEnabled()
    user.type(user.panel.batch.output, str(target))
    return source, target


def test_a_bad_file_does_not_stop_the_rest(user, folders, image):
    source, target = folders
    (source / "0 broken.tif").write_text("<b>not an image</b>")
    user.method.strength.value = 1.5
    assert not user.denoise()
    assert user.status.startswith("2 done, 0 skipped, 1 failed")
    log = user.panel.batch.log.toPlainText()
    assert "0 broken.tif is not an image" in log.splitlines()[-1] and "shot noise" in log
    result = tifffile.imread(*target.glob("a*"))
    np.testing.assert_array_equal(result, nlr.denoise(image, strength=1.5))
    assert "--strength 1.5" in user.copied("Command")
    assert "multiplied by 1.5" in user.copied("Methods")
    user.denoise()
    assert user.status.startswith("0 done, 2 skipped, 1 failed")


def test_cancel_leaves_no_file_and_a_second_run_goes_on(user, folders, gate):
    user.output.tile.value, user.method.method.value = "32", "bm3d"
    user.click(user.bar.denoise)
    user.wait(lambda: gate.reached.is_set() and user.status.startswith("Image 1 of 2, 25%"))
    user.click(user.bar.cancel)
    user.idle()
    assert user.status.startswith("Cancelled") and not list(folders[1].glob("*.tif"))
    gate.opened.set()
    user.denoise()
    assert len(list(folders[1].glob("*.tif"))) == 2


def test_a_missing_input_is_named(user, folders):
    user.type(user.panel.batch.input, str(folders[0] / "nothing here"))
    user.denoise()
    assert "nothing here" in user.status + user.panel.batch.log.toPlainText()


def test_hdf5_results_with_a_named_dataset(user, folders):
    user.method.method.value, user.panel.batch.format.value = "bm3d", "h5"
    user.type(user.panel.batch.dataset, "mov")
    user.denoise()
    with h5py.File(folders[1] / "a.h5") as file:
        assert list(file) == ["mov"]
