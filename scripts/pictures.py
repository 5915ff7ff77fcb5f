"""Take the screenshots in docs/images from a real window and the simulated samples.

On Linux: xvfb-run -a -s "-screen 0 1366x768x24" python scripts/pictures.py
"""

import contextlib
import tempfile
from pathlib import Path

import napari
import numpy as np
import tifffile
from napari.settings import get_settings
from PIL import Image
from qtpy.QtCore import QEventLoop, QTimer

from napari_nlridge import samples
from napari_nlridge.widget import versions
from napari_nlridge.widget.forms import settings_store

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


def settle(condition=lambda: True):
    """Let the window work and draw until `condition` holds."""
    loop = QEventLoop()
    for _ in range(2):
        while True:
            QTimer.singleShot(300, loop.quit)
            loop.exec()
            if condition():
                break


def press(panel, button):
    button.click()
    settle(lambda: not panel.bar.busy)


def save_window(viewer, name):
    settle()
    shot = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False))
    shot.convert("RGB").save(IMAGES / name, optimize=True)


def save_panel(panel, top, bottom, name):
    """The part of the dock from one widget down to another."""
    settle()
    content = panel.widget()
    area = content.rect()
    area.setTop(max(top.y() - 6, 0))
    area.setBottom(bottom.geometry().bottom() + 4)
    content.grab(area).save(str(IMAGES / name))


def before_and_after(viewer, panel):
    [noisy] = viewer.open_sample("napari-nlridge", "frame")
    press(panel, panel.bar.denoise)
    noisy.colormap = "inferno"
    versions.camera(viewer).center = (0, *noisy.data_to_world((250, 190)))
    versions.camera(viewer).zoom = 1.9 / noisy.scale[0]
    press(panel, panel.compare.curtain)
    save_window(viewer, "napari.png")
    viewer.layers.clear()


def lost_detail(viewer, panel):
    sample = samples.frame(256)
    viewer.add_image(sample.noisy, name="cells", contrast_limits=sample.display_range)
    panel.settings.method.strength.value = 2
    press(panel, panel.bar.denoise)
    press(panel, panel.compare.where)
    save_window(viewer, "evidence.png")
    panel.settings.method.strength.value = 1
    viewer.layers.clear()


def batch(panel):
    Path("raw").mkdir()
    for well in (1, 2, 3):
        tifffile.imwrite(f"raw/well_{well}.tif", samples.frame(128, seed=well).noisy)
    tifffile.imwrite("raw/movie.tif", np.stack([samples.frame(64).noisy] * 5))
    panel.tabs.setCurrentIndex(1)
    panel.batch.input.value, panel.batch.output.value = "raw", "denoised"
    settle(panel.batch.question.isVisible)
    panel.batch.question.buttons["time"].click()
    press(panel, panel.bar.denoise)
    save_panel(panel, panel.tabs, panel.evidence, "batch.png")


def main():
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        get_settings(Path(folder, "napari.yaml"))  # neither read nor change the user's settings
        settings_store.remembered_path = lambda: Path(folder, "settings.json")
        viewer = napari.Viewer()
        viewer.window.resize(1366, 700)  # a laptop's screen, less its bars
        dock = viewer.window.add_plugin_dock_widget("napari-nlridge", "Denoise")[1]
        settle(dock.warm_up.over.is_set)
        before_and_after(viewer, dock.panel)
        lost_detail(viewer, dock.panel)
        batch(dock.panel)
        viewer.close()


if __name__ == "__main__":
    main()
