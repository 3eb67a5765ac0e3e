"""Models of three parts: a predictor, a family and a prior. docs/architecture.md has the map."""
