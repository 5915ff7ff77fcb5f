"""Take the screenshots in docs/images from a real window and the simulated samples.

On Linux: xvfb-run -a -s "-screen 0 1600x1000x24" python scripts/pictures.py
"""

import contextlib
import tempfile
from pathlib import Path

import napari
import tifffile
from napari.settings import get_settings
from PIL import Image
from qtpy.QtCore import QEventLoop, QTimer

from napari_nlridge import samples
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


def denoise(panel):
    panel.bar.denoise.click()
    settle(lambda: not panel.bar.busy)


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
    denoise(panel)
    viewer.canvas.grid.enabled, viewer.canvas.grid.shape = True, (1, 2)
    viewer.canvas.grid.spacing = 4
    for layer in viewer.layers:
        layer.colormap = "inferno"
        layer.name_overlay.visible = True
    viewer.scene.camera.center = (0, *noisy.data_to_world((250, 128)))
    viewer.scene.camera.zoom = 1.75 / noisy.scale[0]
    settle()
    shot = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False))
    shot.convert("RGB").save(IMAGES / "napari.png", optimize=True)


def evidence(panel):
    fold = panel.settings.noise_fold
    fold.open()
    save_panel(panel, panel.bar, fold, "evidence.png")
    fold.heading.click()


def batch(panel):
    Path("raw").mkdir()
    for well in (1, 2, 3):
        tifffile.imwrite(f"raw/well_{well}.tif", samples.frame(256, seed=well).noisy)
    panel.tabs.setCurrentIndex(1)
    panel.batch.input.value, panel.batch.output.value = "raw", "denoised"
    panel.batch.shared_noise.value = True
    denoise(panel)
    save_panel(panel, panel.tabs, panel.evidence, "batch.png")


def main():
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        get_settings(Path(folder, "napari.yaml"))  # neither read nor change the user's settings
        settings_store.remembered_path = lambda: Path(folder, "settings.json")
        viewer = napari.Viewer()
        viewer.window.resize(1480, 720)
        dock = viewer.window.add_plugin_dock_widget("napari-nlridge", "Denoise")[1]
        settle(dock.warm_up.over.is_set)
        before_and_after(viewer, dock.panel)
        evidence(dock.panel)
        batch(dock.panel)
        viewer.close()


if __name__ == "__main__":
    main()
