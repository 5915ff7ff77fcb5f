"""`nlridge gui`: napari with the dock open, or a picture where there is no screen."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from napari_nlridge import late

if TYPE_CHECKING:
    from napari import Viewer

PICTURE = "nlridge-before-after.png"
_PLUGIN = "napari-nlridge"


def launch(files: Sequence[str]) -> int:
    """Show the window until it is closed, and return the exit status."""
    if not _has_display():
        return _without_display(files)
    if sys.platform == "win32":
        _ = late.torch  # its DLLs can fail to load once Qt's have
    _viewer = open_viewer(files)
    late.napari.run()
    return 0


def open_viewer(files: Sequence[str]) -> "Viewer":
    late.napari_versions.require_napari()
    viewer = late.napari.Viewer()
    for file in files:
        try:
            late.reader.open_in(viewer, file)
        except (OSError, ValueError, ImportError) as error:
            print(f"nlridge: {error}", file=sys.stderr)
            late.notifications.show_error(
                f"{Path(file).name} could not be opened; the terminal says why."
            )
    if not files:
        viewer.open_sample(_PLUGIN, "frame")
    viewer.window.add_plugin_dock_widget(_PLUGIN, "Denoise")
    viewer.fit_to_view()
    return viewer


def _has_display() -> bool:
    if os.environ.get("QT_QPA_PLATFORM", "").startswith(("offscreen", "minimal")):
        return False  # napari cannot draw there
    if sys.platform in ("win32", "darwin"):
        return True
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def _without_display(files: Sequence[str]) -> int:
    if files:
        raise ValueError(
            "There is no display to open a window on. To denoise files without one, run: "
            "nlridge denoise INPUT -o OUTPUT"
        )
    print("No display was found, so the sample is denoised without a window.", flush=True)
    path = Path(PICTURE).resolve()
    before, after = late.before_after.write_before_after(path)
    print(f"Wrote {path}\nThe error against the simulation's truth fell from {before:.1f} to "
          f"{after:.1f} counts (root mean square).")  # fmt: skip
    return 0
