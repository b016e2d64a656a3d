"""Growing, routing, pruning and saving trees. Nothing here knows an outcome model."""
