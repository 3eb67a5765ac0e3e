"""Fitting, and everything that is asked of a fit."""
