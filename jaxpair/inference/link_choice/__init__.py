"""Choosing and tuning a link on held-out games."""
