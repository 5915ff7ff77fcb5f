"""Choosing the device, saying why, and running a method on it."""

import functools
import os
import platform
import shutil
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray

from napari_nlridge import threads
from napari_nlridge.core.engine.operations import Engine
from napari_nlridge.core.methods.base import Method
from napari_nlridge.pipeline.devices.gpu import Run, free_memory, is_out_of_memory, run_on_gpu
from napari_nlridge.pipeline.devices.self_check import wrong_result

_NO_GPU = "no GPU was found"
_GET_TORCH = "the command from https://pytorch.org/get-started/locally/"


@dataclass(frozen=True)
class Device:
    name: str
    reason: str
    """Why this one, in words."""
    fallback: bool = False
    """Whether this is the CPU although the computer has a GPU."""


def available_devices() -> list[str]:
    """The CPU, then the GPUs that torch can see."""
    names = [f"cuda:{i}" for i in range(_cuda()[0])]
    return ["cpu", *names, *(["mps"] if torch.backends.mps.is_available() else [])]


def choose_device(
    wanted: str,
    method: Method | None = None,
    cancel: threading.Event | None = None,
    status: Callable[[str], object] | None = None,
) -> Device:
    """The device that was asked for; for "auto", the first GPU that works, or else the CPU."""
    if wanted == "cpu":
        return Device("cpu", "as requested")
    names = available_devices()
    if wanted == "auto":
        faults: list[str] = []
        for name in names[1:]:
            if not (problem := fault(name)):
                return Device(name, "; ".join([*faults, "the first GPU that passed its check"]))
            faults.append(f"{name} {problem}")
        reason = "; ".join(faults) or _why_no_gpu()
        return Device("cpu", reason, fallback=not reason.startswith(_NO_GPU))
    name = {"cuda": "cuda:0", "mps:0": "mps"}.get(wanted, wanted)
    if name not in names:
        why = "" if names[1:] else f": {_why_no_gpu()}"
        raise ValueError(
            f"Device {wanted!r} is not available{why}. Use one of: {', '.join(names)}. "
            "`nlridge doctor` tells more."
        )
    if problem := fault(name):
        raise ValueError(f"Device {name} {problem}. Use the CPU, or update torch and the driver.")
    return Device(name, "as requested")


def fault(name: str) -> str | None:
    """Why a device cannot be used, in words that follow its name. None if it can."""
    if name == "cpu":
        return None
    try:
        problem = wrong_result(name)
    except Exception as error:  # not remembered: the GPU may only be busy
        problem = _first_line(error)
    return problem and f"failed its check ({problem})"


def describe(name: str) -> str:
    """A device's model and size."""
    if name == "cpu":
        return f"{platform.machine()}, {threads.count()} thread(s)"
    try:
        model = "Apple GPU" if name == "mps" else torch.cuda.get_device_name(name)
        return f"{model}, {free_memory(name) / 2**30:.1f} GB free"
    except RuntimeError as error:
        return f"no answer ({_first_line(error)})"


def run_on_device(
    run: Run, data: NDArray[np.float32], engine: Engine, name: str, backend: str
) -> NDArray[np.float32]:
    """`run` on a tile. What a GPU cannot do is done on the CPU, with a warning."""
    with torch.no_grad():
        if name != "cpu":
            try:
                return run_on_gpu(run, data, engine, name)
            except RuntimeError as error:
                problem = (
                    "ran out of memory. Close other programs that use it, or choose a smaller tile"
                    if is_out_of_memory(error)
                    else f"failed ({_first_line(error)}). Run `nlridge doctor`"
                )
            message = f"Using the CPU, which is slower, because {name} {problem}."
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        engine = replace(engine, fused=backend == "auto", shared=True)
        return run(torch.from_numpy(data), engine).numpy()


@functools.cache
def _cuda() -> tuple[int, str]:
    """The number of CUDA devices, and torch's complaint, which it makes only once."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    return count, _first_line(caught[0].message) if caught else ""


def _why_no_gpu() -> str:
    if platform.system() == "Darwin":
        if platform.machine() == "arm64":
            return "torch cannot use this Mac's GPU; update macOS and torch"
        return f"{_NO_GPU} (on Apple silicon, use an arm64 build of Python)"
    if not _has_nvidia_driver():
        return _NO_GPU
    if torch.version.cuda is None:
        return (
            "this computer has an NVIDIA card, but this torch was built for the CPU only. To use "
            f"the card, run `pip uninstall torch`, then install the CUDA build with {_GET_TORCH}"
        )
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return "the environment variable CUDA_VISIBLE_DEVICES hides every GPU"
    return (
        f"torch, built for CUDA {torch.version.cuda}, cannot reach the NVIDIA card "
        f"({_cuda()[1] or 'it found no device'}). Update the NVIDIA driver, or install a build "
        f"for an older CUDA with {_GET_TORCH}"
    )


@functools.cache
def _has_nvidia_driver() -> bool:
    return bool(shutil.which("nvidia-smi")) or Path("/proc/driver/nvidia/version").exists()


def _first_line(error: object) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__
