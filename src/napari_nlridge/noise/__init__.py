"""The noise model, its estimation, and the transform to unit white noise and back."""
