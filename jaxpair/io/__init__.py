"""Files and frames in, results out: bytes to a table, columns to roles, labels to results."""
