"""The one-dimensional boundary-layer model. `model.column` is its entry."""
