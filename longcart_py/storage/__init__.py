"""Saving and loading fitted trees. docs/saved-trees.md describes the format."""
