"""The camera's rows of the Noise section, and what the dock says about time."""

import numpy as np
import tifffile
from qtpy import QtWidgets

import napari_nlridge as nlr


def test_a_calibration_is_made_used_and_named(user, viewer, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    offset = rng.normal(100, 4, (48, 48))
    tifffile.imwrite(tmp_path / "dark.tif", rng.normal(offset, 3, (20, 48, 48)).astype("u2"))
    answers = {
        "getOpenFileName": str(tmp_path / "dark.tif"),
        "getOpenFileNames": [],
        "getSaveFileName": str(tmp_path / "camera.tif"),
    }
    for name, answer in answers.items():
        monkeypatch.setattr(QtWidgets.QFileDialog, name, lambda *_, x=answer: (x, ""))
    image = rng.normal(offset + 2 * rng.poisson(5, offset.shape), 3)[8:, 4:]
    viewer.add_image(image)
    user.unfold()
    form = user.noise.camera
    user.pick(form.kind, "Use a calibration")
    assert not user.denoise() and "choose the camera's calibration" in user.status
    user.click(form.calibrate)
    user.idle()
    assert "48 x 48 pixels" in form.chosen.text()
    assert not user.denoise() and "“Corner”" in user.status
    user.type(form.top, "8")
    user.type(form.left, "4")
    [layer] = user.denoise()
    camera = nlr.Camera.load(tmp_path / "camera.tif")
    np.testing.assert_allclose(layer.data, nlr.denoise(image, camera=camera, camera_corner=(8, 4)))
    assert camera.digest[:12] in form.found.text()
    assert "--camera-corner 8 4" in user.copied("Command")


def test_time_is_suggested_and_the_preview_owns_up_to_fewer_frames(user, viewer, cells):
    movie = np.random.default_rng(0).normal(cells.clean[32:64, 32:64], 20, (100, 32, 32))
    viewer.add_image(movie, axis_labels=("t", "y", "x"))
    user.previewed(lambda: user.click(user.source.preview))
    assert "Use nearby frames" in user.evidence.warnings.text()
    user.previewed(lambda: user.click(user.method.use_t))
    assert "Use nearby frames" not in user.evidence.warnings.text()
    assert "The preview uses 81 frames" in user.source.preview_note.text()
