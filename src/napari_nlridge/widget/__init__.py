"""The napari dock: it collects settings, runs the job on a thread and shows what came of it."""
