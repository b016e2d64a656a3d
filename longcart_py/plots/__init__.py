"""Figures, drawn with matplotlib from fitted results. Loaded on first use."""
