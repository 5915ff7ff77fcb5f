"""A finished run as text to copy: Python, a shell command, and a methods paragraph."""

import contextlib
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_nlridge.io.batch.run import Batch
from napari_nlridge.io.command_line import shell_line, to_argv
from napari_nlridge.io.reading.dispatch import open_images
from napari_nlridge.io.writing.suffixes import split_name
from napari_nlridge.pipeline.report import methods_paragraph, python_call
from napari_nlridge.widget.forms.settings import stacked_axes
from napari_nlridge.widget.layers.description import path_of
from napari_nlridge.widget.layers.geometry import whole
from napari_nlridge.widget.layers.result import LayerResult

Accounts = dict[str, str]

_SWITCHES = ("recursive", "series", "shared_noise", "overwrite")


def of_layers(results: Sequence[LayerResult]) -> Accounts:
    records = [result.findings.record for result in results if result.findings]
    stacked = "".join(stacked_axes(result.job.axes, result.job.shape) for result in results)
    names = ["clean"] if len(results) == 1 else [f"clean{n + 1}" for n in range(len(results))]
    calls = map(_python, results, names)
    return {
        "Python": "\n\n".join(["import napari_nlridge as nlr", *calls]) + "\n",
        "Command": "\n".join(dict.fromkeys(map(_command, results))),
        "Methods": methods_paragraph(records, stacked.upper()),
    }


def of_batch(batch: Batch, records: Sequence[dict[str, Any]]) -> Accounts:
    words = [*map(str, batch.inputs), "-o", str(batch.output), *to_argv(batch.settings)]
    words += [] if batch.format == "auto" else ["--format", batch.format]
    words += ["--" + name.replace("_", "-") for name in _SWITCHES if getattr(batch, name)]
    return {"Command": _shell(words), "Methods": methods_paragraph(records)}


def _python(result: LayerResult, name: str) -> str:
    """For napari's console. A region is cut from the whole, which it shares its noise with."""
    source = result.source
    call = python_call(result.job.settings)
    if result.region != whole(source):
        call += f"[{', '.join(f'{part.start}:{part.stop}' for part in result.region)}]"
    level = "[0]" if source.multiscale else ""
    return f"image = viewer.layers[{source.name!r}].data{level}  # or any array\n{name} = {call}"


def _command(result: LayerResult) -> str:
    path = Path(path_of(result.source) or "INPUT.tif")
    settings = result.job.settings
    with contextlib.suppress(OSError, ValueError), open_images(path) as images:
        if all(image.shape != result.job.shape for image in images):
            settings = replace(settings, axes=None)  # a reader has split the file into layers
    output = path.with_name(f"{split_name(path.name)[0]}_denoised.ome.tif")
    return _shell([str(path), "-o", str(output), *to_argv(settings)])


def _shell(words: list[str]) -> str:
    return shell_line(["nlridge", "denoise", *words], windows=sys.platform == "win32")
