"""The `nlridge` command. Heavy libraries load only once the arguments are known to be good."""

from __future__ import annotations

import sys
from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0, 1 if a file failed, 2 if it could not start, 130 if stopped."""
    from napari_nlridge.cli.parser import parse

    try:
        args = parse(sys.argv[1:] if argv is None else argv)
    except SystemExit as stop:
        return int(stop.code or 0)

    from napari_nlridge.cli import commands
    from napari_nlridge.cli.terminal import tell
    from napari_nlridge.io.summary import explain

    try:
        return getattr(commands, args.command)(args)
    except KeyboardInterrupt:
        tell("Stopped.")
        return commands.STOPPED
    except (ImportError, MemoryError, OSError, TypeError, ValueError) as error:
        tell(f"nlridge: error: {explain(error)}")
        return 2
