"""Checks of how well a model suits its data."""
