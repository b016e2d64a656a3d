"""The random survival forest, with its compiled twin of the grower."""
