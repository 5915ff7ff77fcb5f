"""Folders of numbered planes, and plates."""

import uuid

import numpy as np
import pytest
import tifffile

from napari_nlridge.io.reading.dispatch import open_images

SIZES = {"w": 2, "f": 2, "t": 3, "z": 4, "c": 2}


@pytest.fixture
def write(tmp_path):
    """Write a plane under each name, filled with its number in the list, from 1."""

    def write_planes(names, shape=(6, 7)):
        for number, name in enumerate(names, 1):
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            plane = np.full(shape, number, "uint16")
            tifffile.imwrite(tmp_path / name, plane, photometric="minisblack", metadata=None)

    return write_planes


@pytest.fixture
def read(tmp_path):
    """For each scene, its axes, the numbers of its planes, and its metadata."""

    def read_scenes():
        with open_images(tmp_path) as sources:
            return [(x.metadata.axes[:-2], x[..., 0, 0].tolist(), x.metadata) for x in sources]

    return read_scenes


@pytest.mark.parametrize(
    ("pattern", "used", "axes"),
    [
        ("r03c0{w}f0{f}p0{z}-ch{c}sk{t}fk1fl1.tiff", "wftzc", "ZCT"),
        ("r0{w}c11f0{f}p0{z}rc1-ch{c}sk1fk1fl1.tiff", "wfzc", "ZC"),
        ("r03c0{w}/r03c0{w}f0{f}p01-ch0{c}t0{t}.tiff", "wftc", "CT"),
        ("00200{w}-{f}-00{t}00{z}00{c}.tif", "wftzc", "TZC"),
        ("Assay-2C_{row}07_T000{t}F00{f}L01A0{c}Z0{z}C0{c}.tif", "wftzc", "TZC"),
        ("Assay_C0{w}_T0001F001L01A0{a}Z0{z}C0{c}.tif", "wzc", "ZC"),
        ("W000{w}F000{f}T000{t}Z00{z}C{c}.tif", "wftzc", "TZC"),
        ("screen-7_{row}03_s{f}_w{c}{guid}.tif", "wfc", "C"),
        ("screen_C0{w}_w{c}{guid}.tif", "wc", "C"),
        ("screen_C0{w}_s{f}.TIF", "wf", ""),
        ("TimePoint_{t}/ZStep_{z}/screen_{row}03_s{f}_w{c}{guid}.tif", "wftzc", "TZC"),
        ("timepoint{t}/screen_t{t}_{row}03_s{f}_w{c}_z{z}.tif", "wftzc", "TCZ"),
        ("day2_w{c}{laser}_s{f}_t{t}.TIF", "ftc", "CT"),
        ("day2_w{c}Cy5 650_40_t{t}.TIF", "tc", "CT"),
        ("{row}1.tif", "w", ""),
        ("C1{w}_z{z}.tif", "wz", "Z"),
        ("B{w}_z{z}.tif", "wz", "Z"),
        ("plate1_C0{w}_z{z}.tif", "wz", "Z"),
        ("cp_{lower}01_s{f}_w{c}.tif", "wfc", "C"),
        ("Well{row}02_Point{f}_Z{z}.tif", "wfz", "Z"),
        ("{row} - 04(fld {f} wv DAPI z {z}).tif", "wfz", "Z"),
        ("{row}2--W0000{w}--P0000{f}--Z0000{z}--T0000{t}--GFP.tif", "wftz", "ZT"),
        ("img_00000000{t}_{dye}_00{z}.tif", "tzc", "TCZ"),
        ("img_channel00{c}_position00{f}_time00000000{t}_z00{z}.tif", "ftzc", "CTZ"),
        ("z{z}_pos{f}.tif", "fz", "Z"),
        ("cell_Z0{z}_C0{c}.tif", "zc", "ZC"),
        ("C{c}-cell_t{t}.tif", "tc", "CT"),
        ("cell_t{t}_{clock}.tif", "t", "T"),
    ],
)
def test_wells_and_fields_are_scenes(write, read, pattern, used, axes):
    rng = np.random.default_rng(0)
    names = []
    for index in np.ndindex(*(SIZES[x] for x in used)):
        at = dict.fromkeys(SIZES, 1) | {x: i + 1 for x, i in zip(used, index, strict=True)}
        words = {
            "row": "BC"[at["w"] - 1],
            "lower": "ab"[at["w"] - 1],
            "a": 3 - at["c"],
            "guid": str(uuid.UUID(bytes=rng.bytes(16))).upper(),
            "laser": ("488nm", "CSU561")[at["c"] - 1],
            "dye": ("Cy3", "GFP")[at["c"] - 1],
            "clock": "{}h{}m".format(*rng.integers(10, 24, 2)),
        }
        names.append(pattern.format(**at, **words))
    write(names)
    inner = [x for x in used if x in "tzc"]
    numbers = 1 + np.arange(len(names)).reshape(-1, *(SIZES[x] for x in inner))
    expected = numbers.transpose(0, *(1 + inner.index(x) for x in axes.lower())).tolist()
    scenes = read()
    assert [scene[:2] for scene in scenes] == [(axes, planes) for planes in expected]
    assert not any(x.guessed or x.notes for *_, x in scenes)
    assert len({x.name for *_, x in scenes}) == len(scenes)


def test_metamorph_names_its_channels(write, read):
    write([f"a_w{w}_t{t}.TIF" for w in ("1488 GFP", "2Cy5_long") for t in (1, 2)])
    assert read()[0][2].channel_names == ("488 GFP", "Cy5_long")


def test_thumbnails_corrections_and_projections_stay_out_of_the_stacks(write, read):
    guid = "0A1B2C3D-1111-2222-3333-444455556666"
    write([f"ZStep_{z}/p_B02_s1_w{c}{guid}.tif" for z in (1, 2, 0) for c in (1, 2)])
    write([f"ZStep_1/p_B02_s1_w1_thumb{guid}.tif", "ZStep_1/p_B02_s1_w2_Thumb.TIF"], (3, 3))
    assert sorted(scene[:2] for scene in read()) == [("C", [5, 6]), ("ZC", [[1, 2], [3, 4]])]


def test_a_plate_leaves_out_its_flat_fields(write, read):
    write([f"p_B02_T0001F001L01A01Z0{z}C01.tif" for z in (1, 2)] + ["DC_CAM1.tif", "DC_CAM2.tif"])
    [(axes, planes, metadata)] = read()
    assert (axes, planes) == ("Z", [1, 2])
    assert "DC_CAM1.tif, DC_CAM2.tif" in metadata.notes[0]


def test_a_second_action_on_the_same_channel_is_a_scene(write, read):
    write([f"p_B02_T0001F001L01A0{a}Z0{z}C01.tif" for a in (1, 2) for z in (1, 2)])
    assert [scene[:2] for scene in read()] == [("Z", [1, 2]), ("Z", [3, 4])]


def test_a_plate_that_was_stopped_and_a_channel_in_one_plane(write, read):
    places = [(1, 1, 1), (1, 2, 1), (1, 2, 2), (1, 3, 1), (2, 1, 1), (2, 2, 1), (2, 2, 2)]
    write([f"r01c0{w}f01p0{z}-ch{c}sk1fk1fl1.tiff" for w, z, c in places])
    first, second = read()
    assert first[:2] == ("ZC", [[1, 0], [2, 3], [4, 0]])
    assert "2 of its 6 planes are absent" in first[2].notes[0]
    assert second[:2] == ("ZC", [[5, 0], [6, 7]])
    assert "2 of 3 planned z-planes" in second[2].notes[0]


def test_a_missing_plane_keeps_the_others_in_place(write, read):
    write([f"a_z{z}.tif" for z in (10, 20, 40, 50)])
    [(_, planes, metadata)] = read()
    assert planes == [1, 2, 0, 3, 4]
    assert "(z-plane 3)" in metadata.notes[0]


def test_a_stack_beside_a_single_plane_of_another_channel(write, read):
    write(["a_w1GFP_t1.TIF", "a_w1GFP_t2.TIF"], (3, 6, 7))
    write(["a_w2DIC_t1.TIF", "a_w2DIC_t2.TIF"])
    [(axes, planes, metadata)] = read()
    assert (axes, planes) == ("CTZ", [[[1] * 3, [2] * 3], [[1, 0, 0], [2, 0, 0]]])
    assert "4 of its 12 planes are absent" in metadata.notes[0]


@pytest.mark.parametrize(
    ("names", "scenes"),
    [
        ("img1 img2 img3 img4 img10", [("Q", [1, 2, 3, 4, 5])]),
        ("a_f1 a_f2 a_f3", [("Q", [1, 2, 3])]),
        ("a1_1 a1_2 a2_1 a2_2", [("QQ", [[1, 2], [3, 4]])]),
        ("a1_1 a1_2 a1_3 a2_1 a2_2", [("Q", [1, 2, 3]), ("Q", [4, 5])]),
        ("at_9_58 at_9_59 at_10_00", [("Q", [1, 2, 3])]),
        ("cell1_z1 cell1_z2 cell2_z1 cell2_z2", [("QZ", [[1, 2], [3, 4]])]),
        ("cell1_z1 cell1_z2 cell1_z3 cell2_z1 cell2_z2", [("Z", [1, 2, 3]), ("Z", [4, 5])]),
        ("n1_ch1 n2_ch2 n3_ch1 n4_ch2", [("QC", [[1, 2], [3, 4]])]),
        ("t1_z1 t2_z2 t3_z3", [("Q", [1, 2, 3])]),
    ],
)
def test_an_unknown_counter_is_never_depth(write, read, names, scenes):
    write([f"{name}.tif" for name in names.split()])
    found = read()
    assert [scene[:2] for scene in found] == scenes
    for axes, _, metadata in found:
        assert metadata.guessed == ("Q" in axes) == any("--axes" in x for x in metadata.notes)


def test_numbers_are_in_numeric_order_and_strays_are_named(tmp_path, write, read):
    write([f"exp7_t{t}.TIF" for t in range(1, 12)] + ["overview.tif"])
    (tmp_path / "._exp7_t1.TIF").write_bytes(b"litter")
    [(axes, planes, metadata)] = read()
    assert (axes, planes) == ("T", [*range(1, 12)])
    assert "overview.tif" in metadata.notes[0]


def test_gaps_odd_planes_and_doubles(tmp_path, write, read):
    write([f"img{number}.tif" for number in (1, 2, 3, 4, 6)])
    assert "gaps" in read()[0][2].notes[0]
    write(["img5.tif"], (6, 9))
    with pytest.raises(ValueError, match=r"img5\.tif .* does not match"):
        read()
    write(["img5.tif", "img05.tif"])
    with pytest.raises(ValueError, match=r"img05\.tif and img5\.tif have the same numbers"):
        read()


def test_large_members_are_read_in_parts(tmp_path, pixels, monkeypatch):
    monkeypatch.setattr("napari_nlridge.io.reading.formats.series.members._CACHED_BYTES", 0)
    data = pixels((12, 5, 6, 7))
    for t, stack in enumerate(data):
        tifffile.imwrite(tmp_path / f"t{t}.tif", stack)
    with open_images(tmp_path) as [source]:
        for z in range(2):
            np.testing.assert_array_equal(source[:, z, 2:], data[:, z, 2:])
