"""Results in memory: comparisons and rankings, their names, and the arrays they come from."""
