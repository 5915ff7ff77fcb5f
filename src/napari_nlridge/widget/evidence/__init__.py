"""What the dock tells about a result."""
