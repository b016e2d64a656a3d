"""R's names, signatures and result fields. Translation only: the statistics live in the engine."""
