"""From a table to Rankings."""
