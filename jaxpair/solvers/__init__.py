"""Newton's method and conjugate gradients, for any estimating equations."""
