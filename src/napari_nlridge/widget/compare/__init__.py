"""Before and after on the canvas."""
