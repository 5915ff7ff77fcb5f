"""The `nlridge` command as a process; also `python -m napari_nlridge`."""

import gc

from napari_nlridge.cli import main


def run() -> int:
    # Importing torch makes a million lasting objects. Searching them for garbage as they come,
    # and once more at exit, would add a second to every run.
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    raise SystemExit(run())
