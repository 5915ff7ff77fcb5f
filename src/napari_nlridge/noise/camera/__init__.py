"""What a camera adds that differs from pixel to pixel: calibrated, or found in the image."""
