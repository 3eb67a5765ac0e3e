"""Monte Carlo studies: designs, the batched engine and its results."""
