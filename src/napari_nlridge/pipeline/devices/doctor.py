"""What is installed, which devices work, and what to do about those that do not.

Nothing here needs torch to load, since that is one of the things that go wrong.
"""

import platform
import sys
import time
from importlib import metadata

import numpy as np
import psutil

from napari_nlridge import late
from napari_nlridge._version import __version__
from napari_nlridge.pipeline.job import Job
from napari_nlridge.pipeline.settings import Settings

_PACKAGES = ("torch", "numba", "numpy", "scipy", "tifffile", "zarr", "dask", "napari")
_BENCHMARK_METHODS = ("auto", "nl-ridge", "bm3d")
_BENCHMARK_EDGE = 512
_REINSTALL = "Reinstall torch with the command from https://pytorch.org/get-started/locally/."


def advice(error: BaseException) -> str | None:
    """The remedy for a known failure, which may be the cause of `error`. None if there is none."""
    seen: list[BaseException] = []
    cause: BaseException | None = error
    while cause is not None and cause not in seen:
        if remedy := _remedy(cause):
            return remedy
        seen.append(cause)
        cause = cause.__cause__ or cause.__context__
    return None


def _remedy(error: BaseException) -> str | None:
    text = str(error).lower()
    if isinstance(error, OSError | ImportError):
        if "winerror 1114" in text or "dynamic link library (dll) initialization" in text:
            return (
                "On Windows, torch can fail to load once Qt has been loaded. Start napari with "
                "`nlridge gui`, which loads torch first, or put `import torch` at the top of your "
                "script. If it still fails, install the latest Microsoft Visual C++ "
                "Redistributable."
            )
        if ".dll" in text or "dll load failed" in text:
            return (
                "A library could not be loaded. Install the latest Microsoft Visual C++ "
                f"Redistributable. If it still fails: {_REINSTALL}"
            )
    if isinstance(error, ImportError) and "torch" in f"{error.name} {text}":
        return f"torch is missing or damaged. {_REINSTALL}"
    if isinstance(error, MemoryError) or (
        isinstance(error, RuntimeError)
        and any(words in text for words in ("out of memory", "allocate memory", "enough memory"))
    ):
        return "Memory ran out. Choose a smaller tile, or write the result straight to a file."
    return None


def report(benchmark: bool = False) -> str:
    """Versions and devices as plain text. With `benchmark`, each device is also timed."""
    lines = [
        f"napari-nlridge {__version__}",
        f"Python {platform.python_version()} ({sys.executable})",
        f"{platform.platform()}, {psutil.virtual_memory().total / 2**30:.0f} GB of memory",
        *(f"{name} {_version(name)}" for name in _PACKAGES),
        "",
    ]
    try:
        devices = late.devices
    except Exception as error:  # a broken install can raise anything
        lines.append(f"torch could not be loaded, so nothing can be denoised: {error}")
        return "\n".join([*lines, advice(error) or _REINSTALL])

    faults = {name: devices.fault(name) for name in devices.available_devices()}
    for name, fault in faults.items():
        lines.append(f"{name}: {devices.describe(name)}" + (f"; {fault}" if fault else ""))
    chosen = devices.choose_device("auto")
    lines.append(f"Denoising runs on {chosen.name}: {chosen.reason}")
    if benchmark:
        lines += ["", *_benchmark([name for name, fault in faults.items() if not fault])]
    return "\n".join(lines)


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "is not installed"


def _benchmark(names: list[str]) -> list[str]:
    """A table of each device's time, and of how far its result is from the CPU's."""
    image = late.self_check.noisy_pattern(_BENCHMARK_EDGE)
    lines = [
        f"{_BENCHMARK_EDGE} x {_BENCHMARK_EDGE} pixels; the faster of two runs. Differences are "
        "root mean squares, in noise levels.",
        f"{'Method':<10}{'Device':<9}{'Seconds':>8}  Difference from the CPU",
    ]
    for method in _BENCHMARK_METHODS:
        results = {}
        for name in names:
            settings = Settings(method=method, sigma=1.0, device=name, tile=_BENCHMARK_EDGE)
            seconds = np.inf
            for _ in range(2):  # the first may compile
                start = time.perf_counter()
                [(_tile, results[name])] = Job(image, settings).run(status=lambda text: None)
                seconds = min(seconds, time.perf_counter() - start)
            gap = late.self_check.difference(results[name], results["cpu"])
            agrees = gap <= late.self_check.TOLERANCE
            verdict = f"{gap:.4f} ({'agrees' if agrees else 'WRONG: use the CPU'})"
            row = f"{method:<10}{name:<9}{seconds:>8.2f}"
            lines.append(row if name == "cpu" else f"{row}  {verdict}")
    return lines
