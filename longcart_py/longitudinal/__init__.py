"""The random-intercept model, as a node model for the grower."""
