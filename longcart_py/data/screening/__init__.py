"""Checks that the data mean what a fit assumes: the outcome, leaks of it, and repeated subjects."""
