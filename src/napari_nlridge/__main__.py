"""`python -m napari_nlridge` is the `nlridge` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
