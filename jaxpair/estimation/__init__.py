"""The entry points `fit` and `solve`, and what can be asked of a fit."""
