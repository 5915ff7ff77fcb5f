"""The groups of controls in the dock. Each turns what the user entered into plain values."""
