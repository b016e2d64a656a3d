"""The probability that a clinical trial succeeds (Kundu, Samanta and Mondal)."""
