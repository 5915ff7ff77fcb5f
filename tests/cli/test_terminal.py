"""Progress in a log."""

import time
from contextlib import closing
from types import SimpleNamespace

from napari_nlridge.cli.terminal import Bars
from napari_nlridge.io.batch.in_turn import InTurn


def test_images_side_by_side_show_the_time_that_each_took(monkeypatch, capsys):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(time, "monotonic", lambda: clock.now)
    items = [SimpleNamespace(name=name, pixels=1) for name in "abc"]
    with closing(Bars()) as bars:
        turns = InTurn(items, bars.show, print)

        def at(second, index, done):
            clock.now = second
            turns.advance(index, done, 100)

        def end():
            bars.end_image()
            turns.end()

        at(0, 1, 0)  # compiling does not count
        at(2, 0, 1)
        at(3, 1, 1)
        at(10, 1, 100)  # it now waits for its turn
        at(11, 2, 1)
        at(20, 0, 100)
        end()
        end()
        at(25, 2, 100)
        end()
    lines = [line for line in capsys.readouterr().err.splitlines() if line[0] in "abc"]
    assert lines == [
        "a: 100% after 00:18, 00:00 left",
        "b: 100% after 00:07, 00:00 left",
        "c: 100% after 00:14, 00:00 left",
    ]
