"""The devices that this computer has, whether they are busy, and why torch may see no GPU."""

import contextlib
import functools
import os
import platform
import re
import shutil
import subprocess
import warnings
from pathlib import Path

import psutil
import torch

from napari_nlridge import threads
from napari_nlridge.pipeline.devices.gpu import free_memory

NO_GPU = "no GPU was found"
_GET_TORCH = "the command from https://pytorch.org/get-started/locally/"
_GLANCE_SECONDS = 0.1


def available_devices() -> list[str]:
    """The CPU, then the GPUs that torch can see."""
    names = [f"cuda:{i}" for i in range(_cuda()[0])]
    return ["cpu", *names, *(["mps"] if torch.backends.mps.is_available() else [])]


def model(name: str) -> str:
    """What the maker calls a device."""
    if name == "cpu":
        return _processor()
    try:
        return "Apple GPU" if name == "mps" else torch.cuda.get_device_name(name)
    except RuntimeError:
        return "unknown model"


def describe(name: str) -> str:
    """A device's model and size."""
    if name == "cpu":
        return f"{model(name)}, {threads.count()} thread(s)"
    try:
        return f"{model(name)}, {free_memory(name) / 2**30:.1f} GB free"
    except RuntimeError as error:
        return f"no answer ({first_line(error)})"


def is_busy(name: str) -> bool:
    """Whether other work would spoil a timing. Of a GPU, torch can only tell by its memory."""
    if name == "cpu":
        idle = sum(1 - load / 100 for load in psutil.cpu_percent(_GLANCE_SECONDS, percpu=True))
        return idle < threads.count() / 2
    if name == "mps":  # it shares the computer's memory, most of which is always in use
        return free_memory(name) < 1 << 30
    free, total = torch.cuda.mem_get_info(name)
    return free < total / 2


@functools.cache
def _processor() -> str:
    """`platform.processor` names the model only on Windows."""
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        if platform.system() == "Darwin":
            question = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.check_output(question, text=True, timeout=5).strip()
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1].strip()
    return platform.processor() or platform.machine()


@functools.cache
def _cuda() -> tuple[int, str]:
    """The number of CUDA devices, and torch's complaint, which it makes only once."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    return count, first_line(caught[0].message) if caught else ""


def why_no_gpu() -> str:
    if platform.system() == "Darwin":
        if platform.machine() == "arm64":
            return "torch cannot use this Mac's GPU; update macOS and torch"
        return f"{NO_GPU} (on Apple silicon, use an arm64 build of Python)"
    if not _has_nvidia_driver():
        return NO_GPU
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


def first_line(error: object) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__
