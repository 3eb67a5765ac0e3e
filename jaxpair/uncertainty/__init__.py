"""Covariances, standard errors, intervals and tests."""
