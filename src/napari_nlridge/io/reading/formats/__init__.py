"""One module per file format, each with an `open_scenes` that returns lazy sources."""
