"""NumPy and SciPy set-up of a graph: pooling, connectivity, padding, preconditioners."""
