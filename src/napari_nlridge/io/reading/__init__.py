"""Files as lazy images with their metadata."""
