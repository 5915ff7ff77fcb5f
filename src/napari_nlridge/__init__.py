"""Training-free denoising of microscope images."""
