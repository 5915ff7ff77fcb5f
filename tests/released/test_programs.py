"""Programs written for release 0.1.0 keep working."""

import gc
import inspect
import json
import re
import runpy
from pathlib import Path

import pytest

import napari_nlridge as nlr
from napari_nlridge.cli.parser import build_parser
from napari_nlridge.pipeline.devices import timing

SOURCE = Path(__file__).with_name("program_0_1_0.py")
PROGRAM = runpy.run_path(str(SOURCE))
RELEASED = json.loads((SOURCE.parent / "0.1.0/interface.json").read_text())


@pytest.mark.parametrize("part", PROGRAM["PARTS"], ids=lambda part: part.__name__)
def test_the_program_runs(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(timing, "EDGES", (32,))
    for tuning in ("freeze", "set_threshold"):  # the command takes the process for its own
        monkeypatch.setattr(gc, tuning, lambda *_: None)
    PROGRAM["run"](part)


def test_the_program_leaves_nothing_out():
    words = set(re.findall(r"[\w-]+", SOURCE.read_text()))
    for group in (
        RELEASED["arguments"],
        *RELEASED["arguments"].values(),
        *RELEASED["flags"].values(),
    ):
        assert not set(group) - words


@pytest.mark.parametrize("name", RELEASED["arguments"])
def test_arguments_keep_their_places_and_defaults(name):
    assert name in nlr.__all__
    now = inspect.signature(getattr(nlr, name)).parameters
    for place, (argument, (kind, default)) in enumerate(RELEASED["arguments"][name].items()):
        assert repr(now[argument].default) == default
        if kind != "KEYWORD_ONLY":
            assert (list(now)[place], now[argument].kind.name) == (argument, kind)


@pytest.mark.parametrize("name", RELEASED["ranges"])
def test_no_range_has_narrowed(name):
    now = {parameter.name: parameter for parameter in getattr(nlr, name).parameters()}
    for parameter, values in RELEASED["ranges"][name].items():
        assert [now[parameter].checked(value, name) for value in values] == values


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags_keep_their_choices(command):
    parser = build_parser()._subparsers._group_actions[0].choices[command]
    now = {flag: action.choices for action in parser._actions for flag in action.option_strings}
    for flag, choices in RELEASED["flags"][command].items():
        assert now[flag] is None or set(choices) <= set(now[flag])
