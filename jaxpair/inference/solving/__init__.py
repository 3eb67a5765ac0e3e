"""From a graph to a solved model: posed, checked, solved and read out."""
