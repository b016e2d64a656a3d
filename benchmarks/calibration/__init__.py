"""A random search for designs on which the corrected tests split too often."""
