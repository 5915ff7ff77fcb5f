import logging
import struct
import tracemalloc

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

from napari_nlridge.io.reading.dispatch import axes_of, open_images

ENCODINGS = [
    {},
    {"byteorder": ">"},
    {"bigtiff": True},
    {"rowsperstrip": 7},
    {"tile": (16, 16)},
    {"compression": "lzw", "rowsperstrip": 5, "predictor": True},
    {"compression": "zlib", "tile": (16, 32), "byteorder": ">"},
    {"compression": "packbits"},
    {"compression": "zstd"},
    {"ome": True, "compression": "lzw"},
]
LAYOUTS = [
    ((5, 37, 45), {"photometric": "minisblack"}),
    ((2, 37, 45, 3), {"photometric": "rgb"}),
    ((2, 3, 37, 45), {"photometric": "rgb", "planarconfig": "separate"}),
]


@pytest.mark.parametrize("encoding", ENCODINGS, ids=str)
@pytest.mark.parametrize(("shape", "layout"), LAYOUTS, ids=str)
def test_any_region_equals_numpy_slicing(tmp_path, pixels, encoding, shape, layout):
    data = pixels(shape) * 300
    tifffile.imwrite(tmp_path / "a.tif", data, **encoding, **layout)
    with open_images(tmp_path / "a.tif") as [source]:
        assert source.dtype == np.dtype("uint16")
        np.testing.assert_array_equal(source, data, strict=True)

        @given(basic_indices(shape))
        def check(key):
            np.testing.assert_array_equal(source[key], data[key], strict=True)

        check()


@pytest.mark.parametrize("options", [{}, {"compression": "lzw", "tile": (128, 128)}], ids=str)
def test_a_region_is_read_without_its_plane(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", np.ones((2, 2048, 2048), "uint16"), **options)
    tracemalloc.start()
    with open_images(tmp_path / "a.tif") as [source]:
        assert source[1, 900:1000, 900:1000].sum() == 100 * 100
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2048 * 2048


@pytest.mark.parametrize("truncate", [False, True])
def test_five_axis_hyperstack(tmp_path, pixels, load, truncate):
    data = pixels((2, 3, 2, 8, 9))
    tags = {"axes": "TZCYX", "unit": "nm", "spacing": 300, "finterval": 2, "tunit": "min"}
    tags["Labels"] = ["DAPI", "GFP"] * 6
    options = {"imagej": True, "resolution": (1 / 100, 1 / 200), "truncate": truncate}
    tifffile.imwrite(tmp_path / "a.tif", data, metadata=tags, **options)
    read, metadata = load(tmp_path / "a.tif")
    np.testing.assert_array_equal(read, data)
    assert (metadata.axes, metadata.guessed) == ("TZCYX", False)
    assert metadata.scale == pytest.approx({"X": 0.1, "Y": 0.2, "Z": 0.3, "T": 120})
    assert metadata.channel_names == ("DAPI", "GFP")
    assert axes_of(tmp_path / "a.tif", data.shape) == "TZCYX"
    assert axes_of(tmp_path / "a.tif", (8, 9)) is None


@pytest.mark.parametrize(
    ("shape", "options", "axes"),
    [
        ((9, 8, 8), {}, "ZYX"),
        ((6, 8, 8, 3), {"photometric": "rgb"}, "ZYXS"),
        ((4, 8, 8), {"photometric": "rgb", "planarconfig": "separate"}, "CYX"),
    ],
)
def test_unlabelled_axes_are_a_guess(tmp_path, pixels, load, shape, options, axes):
    tifffile.imwrite(tmp_path / "a.tif", pixels(shape), **options)
    metadata = load(tmp_path / "a.tif")[1]
    assert (metadata.axes, metadata.guessed) == (axes, True)
    assert axes_of(tmp_path / "a.tif", shape) is None


def test_series_are_scenes_but_pyramids_and_thumbnails_are_not(tmp_path, pixels):
    first, second = pixels((2, 64, 64)), pixels((5, 32, 48), seed=1)
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tif:
        tags = {"axes": "CYX", "Name": "A1", "PhysicalSizeX": 250, "PhysicalSizeXUnit": "nm"}
        tif.write(first, subifds=1, metadata=tags | {"Channel": {"Name": ["a", "b"]}})
        tif.write(first[:, ::2, ::2], subfiletype=1)
        tif.write(second, metadata={"axes": "TYX", "Name": "B2", "TimeIncrement": 1.5})
        tif.write(first[0, ::8, ::8], metadata={"Name": "thumbnail"})
    with open_images(tmp_path / "a.ome.tif") as [a, b]:
        np.testing.assert_array_equal(a, first)
        np.testing.assert_array_equal(b, second)
    assert (a.metadata.name, a.metadata.scale) == ("A1", {"X": 0.25})
    assert a.metadata.channel_names == ("a", "b")
    assert (b.metadata.axes, b.metadata.scale) == ("TYX", {"T": 1.5})


RAMP = np.arange(256)
FIRE = np.clip([3 * RAMP, 3 * RAMP - 255, 3 * RAMP - 510], 0, 255)


BANDS = np.random.default_rng(0).integers(1, 256, (3, 16)).repeat(16, axis=1)
STRETCHED = np.clip([6 * RAMP] * 3, 0, 255)


@pytest.mark.parametrize(
    ("table", "color"),
    [([0 * RAMP, RAMP, 0 * RAMP], "00FF00"), (FIRE, None), (BANDS, None), (STRETCHED, None)],
)
def test_a_lookup_table_keeps_intensities(tmp_path, pixels, load, table, color):
    data = pixels((8, 8), "uint8")
    tifffile.imwrite(tmp_path / "a.tif", data, colormap=np.array(table, "uint16") * 256)
    read, metadata = load(tmp_path / "a.tif")
    np.testing.assert_array_equal(read, data)
    assert metadata.channel_colors == (color,)


def test_a_pictures_palette_becomes_rgb(tmp_path, pixels, load):
    data, table = pixels((8, 8), "uint8"), pixels((3, 256), seed=1)
    tifffile.imwrite(tmp_path / "a.tif", data, colormap=table * 256)
    read, metadata = load(tmp_path / "a.tif")
    np.testing.assert_array_equal(read, table.T[data])
    assert metadata.axes == "YXS"


@pytest.mark.parametrize(
    "options",
    [{}, {"metadata": None}, {"imagej": True}, {"ome": True}, {"compression": "lzw"}],
    ids=str,
)
def test_a_truncated_file_is_never_misread(tmp_path, pixels, options):
    data = pixels((6, 20, 20))
    tifffile.imwrite(tmp_path / "whole.tif", data, **options)
    whole = (tmp_path / "whole.tif").read_bytes()

    @given(st.integers(1, len(whole) - 20))
    def check(length):
        (tmp_path / "cut.tif").write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"cut\.tif"), open_images(tmp_path / "cut.tif"):
            pass

    check()


def test_a_file_with_pages_between_its_planes_is_not_read_short(tmp_path, pixels, load):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tif:
        for plane in pixels((6, 20, 20)):
            tif.write(plane, metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif") as tif:
        cut = tif.pages[4].offset - 1
    (tmp_path / "a.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:cut])
    with pytest.raises(ValueError, match="truncated"):
        load(tmp_path / "a.tif")


@pytest.mark.parametrize("compression", [None, "lzw", "zlib"])
def test_a_header_that_claims_a_huge_plane(tmp_path, pixels, load, compression):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, pixels((8, 8)), metadata=None, compression=compression)
    content = bytearray(path.read_bytes())
    with tifffile.TiffFile(path) as tif:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            struct.pack_into("<I", content, tif.pages[0].tags[tag].valueoffset, 200_000)
    path.write_bytes(content)
    with pytest.raises(ValueError, match=r"a\.tif claims planes of 200000 x 200000"):
        load(path)


@pytest.mark.parametrize(
    ("options", "true", "false"),
    [
        ({"ome": True}, 'SizeZ="5"', 'SizeZ="2000000000"'),
        ({"imagej": True}, "slices=5", "slices=6"),
        ({"imagej": True}, "slices=5", "slices=2000000000"),
        ({"imagej": True, "compression": "lzw"}, "slices=5", "slices=2000000000"),
        ({}, "[5, 8", "[2000000000, 8"),
    ],
    ids=str,
)
def test_a_header_that_claims_more_planes(tmp_path, pixels, load, options, true, false):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, pixels((5, 8, 8)), metadata={"axes": "ZYX"}, **options)
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace(true, false))
    with pytest.raises(ValueError, match=r"a\.tif.* (claims|describes more)"):
        load(path)


@pytest.mark.parametrize("images", [2, 6])
@pytest.mark.parametrize(
    ("shape", "planar", "axes"),
    [((2, 3, 8, 9), "separate", "ZCYX"), ((2, 8, 9, 3), "contig", "ZYXS")],
)
def test_imagej_channels_within_each_page(tmp_path, pixels, load, images, shape, planar, axes):
    text = f"ImageJ=\nimages={images}\nchannels=3\nslices=2\n"
    options = {"photometric": "rgb", "planarconfig": planar, "metadata": None}
    tifffile.imwrite(tmp_path / "a.tif", pixels(shape), description=text, **options)
    read, metadata = load(tmp_path / "a.tif")
    np.testing.assert_array_equal(read, pixels(shape), strict=True)
    assert metadata.axes == axes


def test_a_tag_that_lies_past_the_end(tmp_path, pixels, load):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, pixels((3, 2, 8, 8)), imagej=True, metadata={"axes": "TCYX"})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path) + "loop=false\n" * 20)  # goes to the end
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match="truncated"):
        load(path)


def test_faults_are_found_with_the_librarys_log_switched_off(tmp_path, pixels, load, monkeypatch):
    monkeypatch.setattr(logging.getLogger("tifffile"), "disabled", True)
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, pixels((3, 2, 2, 8, 8)), imagej=True, metadata={"axes": "TZCYX"})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace("frames=3", "frames=30"))
    with pytest.raises(ValueError, match="claims 12 planes, and axes that need 120"):
        load(path)
