"""The `nlridge` command. Heavy libraries load only once the arguments are known to be good."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from napari_nlridge import late
from napari_nlridge.cli.parser import parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0, 1 if a file failed, 2 if it could not start, 130 if stopped."""
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
    except SystemExit as stop:
        return int(stop.code or 0)

    try:
        return getattr(late.commands, args.command)(args)
    except KeyboardInterrupt:
        late.terminal.tell("Stopped.")
        return late.terminal.STOPPED
    except (ImportError, MemoryError, OSError, TypeError, ValueError) as error:
        late.terminal.tell(f"nlridge: error: {late.summary.explain(error)}")
        return 2
