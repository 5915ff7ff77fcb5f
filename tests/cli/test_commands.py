import json
import sys

import numpy as np
import pytest
import tifffile

import napari_nlridge as nlr
from napari_nlridge.cli import main
from napari_nlridge.cli.terminal import printable
from napari_nlridge.io.reading.dispatch import read_record

QUICK = ["--method", "bm3d", "--sigma", "20"]


def test_denoise_equals_the_api_and_says_what_it_did(noisy_file, tmp_path, capsys):
    path, image = noisy_file((5, 20, 20), compression="lzw")
    assert main(["denoise", path, "-o", str(tmp_path / "out.tif"), *QUICK]) == 0
    expected = nlr.denoise(image, method="bm3d", sigma=20)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), expected, strict=True)
    out, err = capsys.readouterr()
    assert out == "1 done, 0 skipped, 0 failed.\n"
    for words in (
        "axes ZYX (5 z-planes)",
        "a guess",
        "Gaussian noise; sigma 20",
        "Device: ",
        "100%",
    ):
        assert words in err


def test_axes_correct_the_guess(noisy_file, tmp_path, capsys):
    path, _ = noisy_file((5, 20, 20))
    assert main(["denoise", path, "-o", str(tmp_path / "out.tif"), "--axes", "tyx", *QUICK]) == 0
    assert "a guess" not in capsys.readouterr().err
    with tifffile.TiffFile(tmp_path / "out.tif") as tif:
        assert tif.series[0].axes == "TYX"


def test_an_estimate_is_shown_and_can_be_reused(noisy_file, tmp_path, capsys):
    path, image = noisy_file((2, 64, 64))
    models = nlr.estimate_noise(image, noise="gaussian", axes="CYX")
    assert main(["estimate", path, "--noise", "gaussian"]) == 0
    shown = f"channel 2: Gaussian noise; sigma {models[1].intercept ** 0.5:.4g}"
    assert shown in capsys.readouterr().out
    assert main(["estimate", path, "--noise", "gaussian", "--json"]) == 0
    text = capsys.readouterr().out
    (tmp_path / "noise.json").write_text(text, "utf-16")  # as PowerShell's > writes it
    flags = ["--method", "bm3d", "--noise", str(tmp_path / "noise.json")]
    assert main(["denoise", path, "-o", str(tmp_path / "out.tif"), *flags]) == 0
    assert read_record(tmp_path / "out.tif")["noise"] == json.loads(text)


def test_doubts_about_the_noise_are_shown(noisy_file, tmp_path, capsys):
    path, _ = noisy_file((20, 20))
    noise = json.dumps({"intercept": 400, "warnings": ["the fit is poor"]})
    assert main(["denoise", path, "-o", str(tmp_path / "out"), *QUICK[:2], "--noise", noise]) == 0
    assert "Warning: the fit is poor" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--sigma", "-1"], 2, "above zero"),
        (["--sigma", "nan"], 2, "above zero"),
        (["--method", "magic"], 2, "invalid choice"),
        (["--noise", "poison"], 2, "neither a file nor auto"),
        (["--gain", "2"], 2, "one --intercept for each --gain"),
        (["--gain", "2", "--intercept", "-1e3", "--sigma", "3"], 2, "drop --sigma"),
        (["--settings", "absent.json"], 2, "absent.json"),
        (["--workers", "0"], 2, "1 or more"),
        (["--series"], 2, "from a folder"),
        (["--axes", "ZYX"], 1, "names 3 axes"),
        (["--device", "cuda:99"], 1, "cuda:99"),
    ],
)
def test_bad_requests(noisy_file, tmp_path, capsys, flags, status, message):
    path, _ = noisy_file((20, 20))
    assert main(["denoise", path, "-o", str(tmp_path / "out.tif"), *flags]) == status
    assert message in capsys.readouterr().err
    assert [file.name for file in tmp_path.iterdir()] == ["in.tif"]


@pytest.mark.parametrize("command", [["estimate"], ["gui"], ["denoise", "-o", "out.tif"]])
def test_a_missing_file_is_named(tmp_path, capsys, command):
    assert main([*command, str(tmp_path / "absent.tif")]) == 2
    assert "absent.tif" in capsys.readouterr().err


def test_names_cannot_drive_the_terminal():
    assert printable("é \x1b[2J\r\udcff.tif", sys.stderr) == "é \\x1b[2J\\r\\udcff.tif"
