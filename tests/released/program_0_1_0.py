"""A user's program for release 0.1.0, with every public name, argument and flag. Never edit it.

It writes into the current folder.
"""

import contextlib
import io
import json
import os
import runpy
import sys
from pathlib import Path
from unittest import mock

import distributed
import numpy as np
import tifffile

import napari_nlridge as nlr

TRUTH = np.broadcast_to(np.linspace(300, 500, 32), (32, 32))
STACK = np.random.default_rng(0).normal(TRUTH, 20, (3, 32, 32)).round().astype("uint16")
IMAGE = STACK[0]


def cleaner(result):
    assert np.sqrt(np.mean((result - TRUTH) ** 2)) < 16


def noise_models():
    found = nlr.estimate_noise(image=STACK, noise="gaussian", axes="ZYX")
    assert 17 < found.variance(level=400) ** 0.5 < 23
    assert "Gaussian" in found.describe()
    assert len(nlr.estimate_noise(STACK, "poisson-gaussian", "CYX")) == 3
    model = nlr.NoiseModel(
        gain=1,
        intercept=5,
        spectrum=np.ones((8, 8)),
        saturation=4095,
        skewed=False,
        warnings=["a doubt"],
        points=[(400, 405)],
    )
    assert nlr.NoiseModel.from_dict(data=json.loads(json.dumps(model.to_dict()))) == model
    assert (model.gain, model.intercept, model.saturation, model.skewed) == (1, 5, 4095, False)
    assert (model.spectrum[7][7], model.warnings, model.points) == (1, ("a doubt",), ((400, 405),))
    cleaner(nlr.denoise(IMAGE, noise=model))
    cleaner(nlr.denoise(STACK, noise=[found, found, nlr.NoiseModel(1, 0)], axes="CYX"))


def methods():
    search = {"patch1": 5, "radius": 5}
    steps = search | {"group1": 16, "step": 3, "patch2": 5, "group2": 16}
    for method in (
        nlr.Auto(),
        nlr.NLRidge(**steps),
        nlr.LIChI(**steps, pilot="noisier2noise", alpha=0.6, iterations=2),
        nlr.BM3D(**steps, threshold=3.0),
        nlr.NLBayes(**steps | {"group1": 60, "group2": 60}),
        nlr.NLMeans(**search, similarity="gamma", looks=400, smoothing=1.1, iterations=2),
        nlr.PDCRS(**search, group1=16, step=3, smoothing=1.1, degree=4, flips=False, angle=0),
    ):
        cleaner(nlr.denoise(IMAGE, method, sigma=20))


def arguments():
    out, steps = np.zeros_like(STACK), []
    returned = nlr.denoise(
        image=STACK,
        method="bm3d",
        noise="auto",
        sigma=None,
        axes="TYX",
        neighbors="t",
        strength=1.1,
        hot_pixels=True,
        device="cpu",
        backend="torch",
        tile=32,
        dtype="same",
        out=out,
        progress=lambda done, total: steps.append(done / total),
    )
    assert returned is out and steps[-1] == 1
    cleaner(out)


def nlridge(line, status=0):
    """Run the command, and return what it printed."""
    with (
        mock.patch.object(sys, "argv", ["nlridge", *line.split()]),
        contextlib.redirect_stdout(io.StringIO()) as printed,
    ):
        try:
            runpy.run_module("napari_nlridge", run_name="__main__")
        except SystemExit as stop:
            assert stop.code == status, line
    return printed.getvalue()


def denoise(flags):
    nlridge(f"denoise in.tif --output out.tif --overwrite {flags}")
    cleaner(tifffile.imread("out.tif"))


def commands():
    Path("raw/movie").mkdir(parents=True)
    for t, plane in enumerate(STACK):
        tifffile.imwrite(f"raw/movie/t{t}.tif", plane)
    assert nlr.__version__ in nlridge("--version")
    assert "--sigma" in nlridge("denoise --help") and "estimate" in nlridge("-h")
    model = nlridge("estimate raw/movie --series --axes TYX --noise gaussian --json")
    assert 17 < json.loads(model)["intercept"] ** 0.5 < 23
    Path("noise.json").write_text(model)
    Path("settings.json").write_text('{"version": 1, "method": "bm3d", "hot_pixels": true}')
    nlridge("denoise raw -o clean --recursive --shared-noise --format ome.tif --method bm3d")
    cleaner(tifffile.imread("clean/movie/t2.ome.tif"))
    nlridge("denoise raw/movie --series -o movie.tif --axes TYX --neighbors t --method bm3d")
    cleaner(tifffile.imread("movie.tif"))
    denoise("--settings settings.json --no-hot-pixels --noise noise.json --strength 1.1")
    denoise("--gain 1 --intercept -1e1 --hot-pixels --dtype same --device cpu --backend auto")
    denoise(
        "--sigma 20 --tile 32 --method lichi --pilot sure --alpha 0.6 --iterations 2 --patch1 5 "
        "--patch2 5 --group1 16 --group2 16 --radius 5 --step 3"
    )
    denoise("--method bm3d --threshold 3")
    denoise("--method nl-means --similarity gamma --looks 400 --smoothing 1.1")
    denoise("--method pdc-rs --radius 3 --degree 4 --angle 0 --flips")
    denoise("--method pdc-rs --radius 3 --degree 4 --angle 0 --no-flips")
    assert "bm3d" in nlridge("doctor --benchmark")
    with mock.patch.dict(os.environ, QT_QPA_PLATFORM="offscreen"):
        nlridge("gui in.tif", status=2)  # there is no screen to open it on


def clusters():
    denoise("--method bm3d --workers 1")
    here = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **here) as cluster:
        denoise(f"--method bm3d --scheduler {cluster.scheduler_address}")


PARTS = (noise_models, methods, arguments, commands, clusters)


def run(part):
    tifffile.imwrite("in.tif", IMAGE)
    part()


if __name__ == "__main__":
    for each in PARTS:
        run(each)
