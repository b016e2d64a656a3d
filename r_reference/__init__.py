"""The comparison of longcart-py with the R package. docs/parity.md explains how to run it."""
