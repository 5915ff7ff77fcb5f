"""Imports point one way, and a method is named only in its own file and the table."""

import ast
import importlib.util
from pathlib import Path

import pytest

import napari_nlridge as nlr
from napari_nlridge.core.methods import METHODS

ROOT = Path(nlr.__file__).parent
GUI = {"napari", "qtpy", "magicgui", "superqt"}
BINDINGS = {"PyQt5", "PyQt6", "PySide6"}
FORBIDDEN = {
    "core": {"noise", "pipeline", "io", "cli", "widget", *GUI},
    "noise": {"core", "pipeline", "io", "cli", "widget", *GUI},
    "pipeline": {"io", "cli", "widget", "tifffile", *GUI},
    "io": {"cli", "widget", *GUI},
    "cli": {"torch", *GUI},
    "widget": {"numba"},
}


def imports(path):
    """The full name of everything that a file imports."""
    package = ".".join(path.parent.relative_to(ROOT.parent).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", FORBIDDEN)
def test_imports_point_one_way(layer):
    names = {name for path in (ROOT / layer).rglob("*.py") for name in imports(path)}
    used = {name.removeprefix("napari_nlridge.").split(".")[0] for name in names}
    assert used
    assert not used & (FORBIDDEN[layer] | BINDINGS)


def test_no_method_is_special_outside_the_core():
    modules = tuple(f"{method.__module__}." for method in METHODS.values())
    outside = [path for path in ROOT.rglob("*.py") if "core" not in path.relative_to(ROOT).parts]
    assert not [(p.name, name) for p in outside for name in imports(p) if name.startswith(modules)]


def test_the_public_names():
    functions = {"denoise", "estimate_noise", "NoiseModel", "__version__"}
    methods = {"Auto", "NLRidge", "LIChI", "BM3D", "NLBayes", "NLMeans", "PDCRS"}
    assert set(nlr.__all__) == functions | methods
