"""The survival node model: distributions, Kaplan-Meier curves and the log-rank scan."""
