"""What the dock does on background threads."""
