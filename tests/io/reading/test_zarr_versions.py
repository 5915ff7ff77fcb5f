"""OME-Zarr without units, in version 0.6, and zipped."""

import shutil

import numpy as np
import pytest
import zarr

from napari_nlridge.io.reading.dispatch import open_images

SCALE = {"type": "scale", "scale": [3, 0.5, 0.5]}
SHIFT = {"type": "translation", "translation": [0, 10, 20]}


def space(unit=None, names="zyx"):
    return [{"name": x, "type": "space"} | ({"unit": unit} if unit else {}) for x in names]


def write(path, data, multiscale, version=3, inside=""):
    attributes = {"multiscales": [multiscale]}
    group = zarr.open_group(path, mode="a", zarr_format=version)
    group = group.create_group(inside) if inside else group
    group.attrs.update({"ome": attributes} if version == 3 else attributes)
    group.create_array("s0", data=data)


def old(unit):
    return {
        "axes": space(unit),
        "datasets": [{"path": "s0", "coordinateTransformations": [SCALE, SHIFT]}],
    }


def test_scales_without_a_unit_are_not_taken_for_micrometres(tmp_path, pixels, load):
    write(tmp_path / "a.zarr", pixels((5, 6, 7)), old(None))
    metadata = load(tmp_path / "a.zarr")[1]
    assert metadata.scale == metadata.origin == {}
    assert metadata.unitless_scale == {"Z": 3, "Y": 0.5, "X": 0.5}
    assert metadata.unitless_origin == {"Y": 10, "X": 20}


@pytest.mark.parametrize("refer", [str, lambda name: {"name": name}], ids=["draft", "final"])
@pytest.mark.parametrize(
    ("onward", "factor", "x"),
    [
        (None, 1, 20),
        ({"type": "translation", "translation": [0, 0, 5]}, 1000, 25000),
        ({"type": "affine", "affine": [[2, 0, 0, 0], [0, 2, 0, 0], [0, 0, 2, 1]]}, 2000, 41000),
        ({"type": "affine", "affine": [[1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 1, 0]]}, 1, 20),
    ],
)
def test_version_0_6(tmp_path, pixels, load, refer, onward, factor, x):
    first = {"type": "sequence", "transformations": [SCALE, SHIFT], "output": refer("own")}
    multiscale = {
        "coordinateSystems": [
            {"name": "stage", "axes": space("millimeter")},
            {"name": "own", "axes": space("micrometer", "kji")},
        ],
        "datasets": [{"path": "s0", "coordinateTransformations": [first]}],
    }
    if onward:
        ends = {"input": refer("own"), "output": refer("stage")}
        multiscale["coordinateTransformations"] = [onward | ends]
    write(tmp_path / "a.zarr", pixels((3, 6, 7)), multiscale)
    read, metadata = load(tmp_path / "a.zarr")
    np.testing.assert_array_equal(read, pixels((3, 6, 7)))
    assert (metadata.axes, metadata.guessed, metadata.origin["X"]) == ("ZYX", False, x)
    assert metadata.scale == {"Z": 3 * factor, "Y": factor / 2, "X": factor / 2}
    assert bool(metadata.notes) == (bool(onward) and factor == 1)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("name", "with_folder"), [("a.ome.zarr.zip", True), ("a.ozx", False)])
def test_a_zipped_plate(tmp_path, pixels, load, version, name, with_folder):
    store = tmp_path / "in/a.ome.zarr"
    for seed, well in enumerate(["B/2/0", "B/10/0"]):
        write(store, pixels((5, 6, 7), seed=seed), old("nanometer"), version, well)
    archive = shutil.make_archive(tmp_path / "a", "zip", store.parent if with_folder else store)
    path = tmp_path / name
    shutil.move(archive, path)
    with open_images(path) as [_, second]:
        np.testing.assert_array_equal(second, pixels((5, 6, 7), seed=1))
    assert (second.metadata.name, second.metadata.scale["Z"]) == ("B 10 0", 0.003)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match="damaged or truncated"):
        load(path)


def test_a_plain_array_that_names_its_dimensions(tmp_path, pixels, load):
    zarr.create_array(
        tmp_path / "a.zarr", data=pixels((9, 6, 7)), dimension_names=["time", "y", "x"]
    )
    assert load(tmp_path / "a.zarr")[1].axes == "TYX"
