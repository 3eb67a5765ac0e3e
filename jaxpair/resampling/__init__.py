"""Refits of resampled data: the bootstrap and cross-validation."""
