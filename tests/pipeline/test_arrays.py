"""Each kind of array in, the same kind out."""

import dask.array as da
import numpy as np
import pytest
import torch
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_nlridge as nlr

RAMP = 20 + 3 * np.indices((2, 5, 40, 50)).sum(0)
IMAGE = np.random.default_rng(0).poisson(RAMP).astype(np.uint16)
ARGUMENTS = {"method": "bm3d", "axes": "CZYX", "tile": 32}


@pytest.fixture(scope="module")
def wanted():
    return nlr.denoise(IMAGE, **ARGUMENTS)


@settings(max_examples=4)
@given(chunks=st.tuples(*(st.integers(low, 50) for low in (1, 1, 7, 7))))
def test_dask_equals_memory_however_it_is_chunked(wanted, chunks):
    result = nlr.denoise(da.from_array(IMAGE, chunks), **ARGUMENTS)
    assert isinstance(result, da.Array)
    np.testing.assert_array_equal(result.compute(), wanted)


def test_dask_reads_nothing_until_asked():
    reads = []
    source = da.from_array(IMAGE).map_blocks(lambda x: reads.append(1) or x, meta=IMAGE[:0])
    result = nlr.denoise(source, dtype="same", **ARGUMENTS)
    assert not reads
    assert result[1, 2, :4, :4].compute().dtype == result.dtype == np.uint16
    assert reads


def test_a_tensor_gives_a_tensor(wanted):
    tensor = torch.tensor(IMAGE.astype(np.float32), requires_grad=True)
    torch.testing.assert_close(nlr.denoise(tensor, **ARGUMENTS), torch.from_numpy(wanted))
    assert nlr.denoise(tensor[0, 0].bfloat16(), dtype="same").dtype == torch.bfloat16


@pytest.mark.parametrize("lazy", [False, True])
def test_xarray_keeps_its_labels_and_gives_its_axes(wanted, lazy):
    labelled = xr.DataArray(IMAGE, {"channel": ["a", "b"]}, ("channel", "z", "y", "x"), "cells")
    labelled = labelled.assign_attrs(unit="ADU").transpose("y", "z", "x", "channel")
    result = nlr.denoise(labelled.chunk() if lazy else labelled, "bm3d", tile=32)
    assert isinstance(result.data, da.Array) == lazy
    xr.testing.assert_identical(result, labelled.copy(data=wanted.transpose(2, 1, 3, 0)))


def test_zarr_in_and_out(wanted, tmp_path):
    source = zarr.create_array(tmp_path / "in.zarr", data=IMAGE)
    out = zarr.create_array(tmp_path / "out.zarr", shape=IMAGE.shape, dtype="f4")
    assert nlr.denoise(source, out=out, **ARGUMENTS) is out
    np.testing.assert_array_equal(out[:], wanted)
    with pytest.raises(ValueError, match="never written"):
        nlr.denoise(source, out=zarr.open_array(tmp_path / "in.zarr"))
    with pytest.raises(ValueError, match="never written"):
        nlr.denoise(da.from_zarr(source) + 1, out=source)


def test_an_integer_out_is_rounded_and_clipped(wanted, tmp_path):
    out = np.memmap(tmp_path / "out", np.uint8, "w+", shape=IMAGE.shape)
    nlr.denoise(IMAGE, out=out, **ARGUMENTS)
    assert wanted.max() > 256
    np.testing.assert_array_equal(out, np.rint(wanted).clip(0, 255))


def test_out_may_not_be_the_input():
    image = IMAGE[0, 0].astype(float)
    with pytest.raises(ValueError, match="never written"):
        nlr.denoise(image, out=image[::-1])


def test_masked_pixels_are_not_data():
    image = np.ma.masked_array(IMAGE[0, 0].copy(), np.indices((40, 50)).sum(0) % 7 == 0)
    image.data[image.mask] = 60000
    result = nlr.denoise(image, "bm3d", dtype="same")
    np.testing.assert_array_equal(result.mask, image.mask)
    assert result.dtype == np.uint16
    assert np.abs(result - RAMP[0, 0]).mean() < 4
