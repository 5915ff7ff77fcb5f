"""Methods on tensors of shape (C, T, Z, Y, X) whose noise is white with unit variance."""
