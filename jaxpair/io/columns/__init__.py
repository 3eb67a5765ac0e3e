"""From a table to the role of each column."""
