"""All that release 0.1.0 stored still opens, and means the same. Never make these files anew."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

import napari_nlridge as nlr
from napari_nlridge.cli import main
from napari_nlridge.io.reading.dispatch import open_images, read_record
from napari_nlridge.io.settings_file import load_noise, load_settings
from napari_nlridge.pipeline.report import methods_paragraph
from napari_nlridge.pipeline.settings import Settings
from napari_nlridge.widget.forms import settings_store

STORED = Path(__file__).with_name("0.1.0")
RUNS = json.loads((STORED / "runs.json").read_text())
CAMERA = nlr.NoiseModel(2, -191, saturation=4095)


def output_of(line):
    return Path(line.split()[2])


def runs(kind):
    return pytest.mark.parametrize("line", RUNS[kind], ids=lambda line: output_of(line).name)


@pytest.fixture
def denoise(tmp_path, monkeypatch, capsys):
    """Run the command in a copy of the stored folder, and return what it said."""
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "moved"))
    os.utime("raw/a.tif", (RUNS["date"],) * 2)

    def run(line, status=0):
        assert main(["denoise", *line.split()]) == status
        return "".join(capsys.readouterr())

    return run


def pixels(path):
    return zarr.open_array(path / "0", mode="r")[:] if path.is_dir() else tifffile.imread(path)


def test_settings():
    assert load_settings(STORED / "settings-default.json") == Settings()
    assert load_settings(STORED / "settings.json") == Settings(
        method=nlr.NLRidge(radius=5),
        noise=CAMERA,
        strength=1.25,
        hot_pixels=True,
        neighbors="none",
        device="cpu",
    )


def test_the_docks_remembered_settings(monkeypatch):
    paths = settings_store.QStandardPaths
    folders = {paths.StandardLocation.GenericConfigLocation: str(STORED / "config")}
    monkeypatch.setattr(paths, "writableLocation", folders.get)
    assert settings_store.recall() == Settings(method=nlr.BM3D(radius=7), sigma=12.5, dtype="same")


def test_noise_models():
    assert load_noise(STORED / "noise-channels.json") == (CAMERA, nlr.NoiseModel(0, 9, skewed=True))
    image = pixels(STORED / "raw/a.tif")
    for name, kind in [("noise", "shot noise"), ("noise-spectrum", "correlated along rows")]:
        stored = json.loads((STORED / f"{name}.json").read_text())
        model = load_noise(STORED / f"{name}.json")
        assert model == nlr.NoiseModel.from_dict(stored)
        assert kind in model.describe()
        assert model.variance(400) == pytest.approx(400 * stored["gain"] + stored["intercept"])
        np.testing.assert_array_equal(model.spectrum, stored["spectrum"])
        assert np.diff(nlr.denoise(image, "bm3d", noise=model)).std() < np.diff(1.0 * image).std()


@runs("finished")
def test_a_result_opens_with_its_record(line):
    path = STORED / output_of(line)
    with open_images(path) as [source]:
        np.testing.assert_array_equal(source, pixels(path), strict=True)
        assert source.metadata.axes == "YX"
    record = read_record(path)
    assert Settings.from_dict(record["settings"]).parameters.name == record["methods"][0]["name"]
    assert "napari-nlridge 0.1.0" in methods_paragraph([record])


@runs("finished")
def test_a_batch_knows_a_finished_result(denoise, line):
    assert "same settings (made by napari-nlridge 0.1.0)" in denoise(line)
    assert "1 skipped" in denoise(f"{line} --tile 64")
    assert "already exists" in denoise(f"{line} --strength 3", status=1)
    assert "already exists" in denoise(f"{line} --noise gaussian", status=1)
    os.utime("raw/a.tif", (RUNS["date"] + 10,) * 2)
    assert "already exists" in denoise(line, status=1)


def test_new_files_share_the_noise_of_finished_ones(denoise):
    tifffile.imwrite("raw/b.tif", 3 * pixels(Path("raw/a.tif")))
    said = denoise("raw -o shared --method bm3d --shared-noise --noise poisson-gaussian")
    assert "1 done, 1 skipped" in said
    old, new = (nlr.NoiseModel.from_dict(read_record(f"shared/{x}.tif")["noise"][0]) for x in "ab")
    assert old == new
    assert "2 skipped" in denoise(
        "raw -o shared --method bm3d --shared-noise --noise poisson-gaussian"
    )


@runs("unfinished")
def test_an_unfinished_zarr_ends_as_this_release_would_make_it(denoise, line):
    output = output_of(line)
    assert "Starting again: napari-nlridge 0.1.0 began this result" in denoise(line)
    denoise(line.replace("unfinished/", "fresh/"))
    fresh = Path("fresh", output.name)
    np.testing.assert_array_equal(pixels(output), pixels(fresh))
    assert read_record(output) == read_record(fresh)
    assert read_record(output)["program"] == f"napari-nlridge {nlr.__version__}"
    assert list(output.parent.glob(f"{output.name[:4]}*")) == [output]


@runs("unfinished")
def test_a_run_of_that_release_which_is_still_going_is_left_alone(denoise, line):
    fcntl, staged = pytest.importorskip("fcntl"), Path(f"{output_of(line)}.partial")
    with (staged / "lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert "Another run is writing" in denoise(line, status=1)
    assert len(list(staged.glob("work-*/result/0/c/*/*"))) == 2
