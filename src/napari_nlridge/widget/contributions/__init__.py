"""What the plugin gives napari besides the dock."""
