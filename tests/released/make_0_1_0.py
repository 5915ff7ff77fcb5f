"""How the folder 0.1.0 was made. It runs only with that release (commit 07667d5) on the path.

PYTHONPATH=RELEASE/src QT_QPA_PLATFORM=offscreen python make_0_1_0.py EMPTY_FOLDER
"""

import dataclasses
import inspect
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from qtpy.QtWidgets import QApplication
from scipy.ndimage import gaussian_filter

import napari_nlridge as nlr
from napari_nlridge.cli.parser import build_parser
from napari_nlridge.io.settings_file import save_settings
from napari_nlridge.pipeline.settings import Settings
from napari_nlridge.widget import settings_store

DATE = 1_700_000_000
"""Of the inputs. A batch knows its own work by it, and git does not keep it."""
LONG = "plate_07_well_B12_field_3_after_washout"
FINISHED = [
    "raw/a.tif -o finished/auto.tif",
    "raw/a.tif -o finished/named.ome.tif --settings settings.json --axes YX",
    "raw/a.tif -o finished/named.ome.zarr --method bm3d --noise noise.json --dtype same",
    "raw/a.tif -o shared/a.tif --method bm3d --shared-noise --noise poisson-gaussian",
]
UNFINISHED = [
    "raw/a.tif -o unfinished/auto.ome.zarr --tile 16",
    f"raw/a.tif -o unfinished/{LONG}.ome.zarr --tile 16 --method bm3d --shared-noise",
]
DIES_AFTER_TWO_TILES = """
import os
from napari_nlridge.cli import main
from napari_nlridge.io.zarr_writer import ZarrWriter
write, lives = ZarrWriter.write, [1, 1]
ZarrWriter.write = lambda *x: (lives.pop(), write(*x)) if lives else os._exit(9)
main()
"""


def nlridge(line, program=("-m", "napari_nlridge"), status=0):
    run = subprocess.run([sys.executable, *program, *line.split()], stdout=subprocess.PIPE)
    assert run.returncode == status
    return run.stdout


def store(name, data):
    Path(name).write_text(json.dumps(data, indent=1) + "\n")


def arguments(function):
    listed = inspect.signature(function).parameters.values()
    return {x.name: [x.kind.name, repr(x.default)] for x in listed}


assert nlr.__version__ == "0.1.0"
os.chdir(sys.argv[1])
rng = np.random.default_rng(0)
Path("raw").mkdir()
photons = 10 + 200 * np.exp(-np.sum((np.mgrid[:32, :48] - 18) ** 2, 0) / 200)
tifffile.imwrite("raw/a.tif", (100 + 2 * rng.poisson(photons)).astype("uint16"))
os.utime("raw/a.tif", (DATE, DATE))

Path("noise.json").write_bytes(nlridge("estimate raw/a.tif --json"))
correlated = nlr.estimate_noise(gaussian_filter(rng.normal(500, 20, (128, 128)), (0, 0.7)))
assert correlated.spectrum
camera = nlr.NoiseModel(2, -191, saturation=4095)
store("noise-spectrum.json", correlated.to_dict())
store("noise-channels.json", [camera.to_dict(), nlr.NoiseModel(0, 9, skewed=True).to_dict()])

chosen = Settings(method=nlr.NLRidge(radius=5), noise=camera, strength=1.25, hot_pixels=True)
save_settings(dataclasses.replace(chosen, neighbors="none", device="cpu"), "settings.json")
save_settings(Settings(), "settings-default.json")
with tempfile.TemporaryDirectory() as config:
    os.environ["XDG_CONFIG_HOME"] = config
    application = QApplication([])
    settings_store.remember(lambda: Settings(method=nlr.BM3D(radius=7), sigma=12.5, dtype="same"))
    shutil.copytree(config, "config")

for line in FINISHED:
    nlridge(f"denoise {line}")
for line in UNFINISHED:
    nlridge(f"denoise {line}", ("-c", DIES_AFTER_TWO_TILES), status=9)
store("runs.json", {"date": DATE, "finished": FINISHED, "unfinished": UNFINISHED})

public = {name: getattr(nlr, name) for name in nlr.__all__ if name != "__version__"}
commands = build_parser()._subparsers._group_actions[0].choices
interface = {
    "arguments": {name: arguments(value) for name, value in public.items()},
    "ranges": {
        name: {
            x.name: x.choices or [x.low, x.high] for x in value.parameters() if x.kind is not bool
        }
        for name, value in public.items()
        if hasattr(value, "parameters")
    },
    "flags": {
        name: {flag: list(x.choices or ()) for x in parser._actions for flag in x.option_strings}
        for name, parser in commands.items()
    },
}
Path("interface.json").write_text(json.dumps(interface) + "\n")
