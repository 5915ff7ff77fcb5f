"""Estimating the noise model from the image alone."""
