"""Drawing the data again: its independent units, and the bootstrap."""
