"""A movie stays a movie, whatever napari does to its layer."""

import numpy as np
import pytest
import tifffile


@pytest.mark.parametrize("known_by", ["napari", "napari-nlridge", "labels", "answer"])
def test_duplicates_and_parts_keep_their_axes(user, viewer, tmp_path, known_by):
    from napari.layers._layer_actions import _duplicate_layer, _split_stack

    pixels = np.zeros((2, 6, 16, 16), "u1")
    if known_by.startswith("napari"):
        tifffile.imwrite(tmp_path / "a.ome.tif", pixels, metadata={"axes": "ZTYX"})
        viewer.open(tmp_path / "a.ome.tif", plugin=known_by)
    elif known_by == "labels":
        viewer.add_image(pixels, axis_labels=("channel", "time", "y", "x"))
    else:
        viewer.add_image(pixels)
        assert "6 planes" in user.source.question.text.text()
        user.click(user.source.question.buttons["time"])
    for action in (_duplicate_layer, _split_stack):
        action(viewer.layers)
        viewer.layers.selection.active = viewer.layers[-1]
        assert user.source.layer.value is viewer.layers[-1]
        assert user.source.axes.value.endswith("TYX") and not user.sees(user.source.question)


def test_channel_axis_and_a_dock_that_opens_later(user, viewer, movie_file):
    from napari.layers._layer_actions import _duplicate_layer

    user.close()
    layers = viewer.open(movie_file[0], plugin="napari", channel_axis=1)
    _duplicate_layer(viewer.layers)
    user.open()
    assert user.source.layers() == [viewer.layers[-1]]
    viewer.layers.selection.active = layers[0]
    assert user.source.layers() == layers
    assert [user.source.axes_of(layer) for layer in viewer.layers] == ["TYX"] * 3


def test_an_answer_holds_for_every_channel(user, viewer, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((2, 6, 16, 16), "u1"))
    layers = viewer.open(tmp_path / "a.tif", plugin="napari", channel_axis=0)
    user.click(user.source.question.buttons["time"])
    assert [layer.axis_labels for layer in layers] == [("T", "Y", "X")] * 2
    assert user.panel.settings_to_save().axes == "CTYX"
