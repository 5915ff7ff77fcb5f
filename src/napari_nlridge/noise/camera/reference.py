"""How settings and records name a calibration, without holding its maps."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from napari_nlridge.noise.camera.maps import Camera

CHOICES = ("auto", "none")


@dataclass(frozen=True)
class CameraReference:
    """Equal for equal maps, wherever their file lies."""

    digest: str
    file: str | None = field(compare=False)
    loaded: Camera | None = field(default=None, compare=False, repr=False)

    def load(self) -> Camera:
        if self.loaded is not None:
            return self.loaded
        if self.file is None:
            raise ValueError(
                "These settings were used with a calibration that had not been saved. Give camera "
                "its file, or auto."
            )
        camera = Camera.load(self.file)
        if camera.digest != self.digest:
            raise ValueError(
                f"The calibration {self.file} has changed since these settings were saved. To use "
                "it as it is now, choose it again."
            )
        return camera

    def to_dict(self) -> dict[str, Any]:
        return {"file": self.file, "digest": self.digest}


def camera_setting(value: Any) -> str | CameraReference:
    """One of `CHOICES`, or the reference to a Camera, to its file, or that `to_dict` stored."""
    if isinstance(value, CameraReference):
        return value
    if isinstance(value, str) and value.strip().lower() in CHOICES:
        return value.strip().lower()
    if isinstance(value, Mapping) and set(value) == {"file", "digest"}:
        return CameraReference(str(value["digest"]), value["file"] and str(value["file"]))
    if isinstance(value, str | os.PathLike):
        value = Camera.load(value)
    if not isinstance(value, Camera):
        raise ValueError(f"camera must be auto, none, a Camera or its file, not {value!r}.")
    return CameraReference(value.digest, value.file, value)
