import platform
import subprocess
import sys

import pytest
import torch

from napari_nlridge.pipeline.devices import choice as devices
from napari_nlridge.pipeline.devices import doctor

DLL = '[WinError 1114] A dynamic link library (DLL) initialization routine failed. "c10.dll"'


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (OSError(DLL), "nlridge gui"),
        (OSError("[WinError 1114] Eine DLL-Initialisierungsroutine ist fehlgeschlagen"), "gui"),
        (OSError('[WinError 126] Error loading "fbgemm.dll"'), "Visual C++"),
        (ModuleNotFoundError("No module named 'torch'", name="torch"), "pytorch.org"),
        (MemoryError(), "smaller tile"),
        (RuntimeError("DefaultCPUAllocator: can't allocate memory"), "smaller tile"),
    ],
)
def test_known_failures_get_a_remedy_even_as_a_cause(error, words):
    wrapped = ValueError("The worker failed")
    wrapped.__cause__ = error
    assert words in doctor.advice(error)
    assert doctor.advice(wrapped) == doctor.advice(error)


def test_other_failures_get_none():
    looped = ValueError("out of memory.tif has no pixels")
    looped.__cause__ = looped
    assert doctor.advice(looped) is None
    assert doctor.advice(FileNotFoundError("torch.tif")) is None


def test_the_report_explains_a_torch_that_cannot_load(tmp_path):
    (tmp_path / "torch.py").write_text(f"raise OSError({DLL!r})")
    code = (
        "from napari_nlridge.pipeline.devices.doctor import report; print(report(benchmark=True))"
    )
    text = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert "WinError 1114" in text
    assert "nlridge gui" in text
    assert f"Python {platform.python_version()}" in text


@pytest.mark.parametrize(
    ("system", "card", "cuda", "visible", "words"),
    [
        ("Linux", False, "12.8", "0", "no GPU was found"),
        ("Windows", True, None, "0", "built for the CPU only"),
        ("Linux", True, "12.8", "", "CUDA_VISIBLE_DEVICES"),
        ("Linux", True, "12.8", "0", "Update the NVIDIA driver"),
        ("Darwin", False, None, "0", "arm64 build of Python"),
    ],
)
def test_the_reason_for_the_cpu(gpus, monkeypatch, system, card, cuda, visible, words):
    gpus.count = 0
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(platform, "machine", lambda: "x86_64")
    monkeypatch.setattr(devices, "_has_nvidia_driver", lambda: card)
    monkeypatch.setattr(torch.version, "cuda", cuda)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    device = devices.choose_device("auto")
    assert (device.name, device.fallback) == ("cpu", card)
    assert words in device.reason
    assert words in doctor.report()
    with pytest.raises(ValueError, match=words):
        devices.choose_device("cuda")


def test_the_benchmark_times_and_checks_each_device(trusted, monkeypatch):
    trusted.count, trusted.on_upload = 2, lambda x, name: x * (name == "cuda:0")
    monkeypatch.setattr(doctor, "_BENCHMARK_EDGE", 24)
    monkeypatch.setattr(doctor, "_BENCHMARK_METHODS", ("nl-means",))
    text = doctor.report(benchmark=True)
    assert "cuda:0: Pretend card, 1.0 GB free" in text
    cpu, right, wrong = text.splitlines()[-3:]
    assert cpu.split()[:2] == ["nl-means", "cpu"]
    assert "agrees" in right
    assert "WRONG" in wrong
