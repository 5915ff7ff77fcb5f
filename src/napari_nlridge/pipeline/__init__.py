"""From an array and settings to finished tiles."""
