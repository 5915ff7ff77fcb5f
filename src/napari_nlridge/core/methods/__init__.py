"""The methods, each beside the helpers that only it uses."""
