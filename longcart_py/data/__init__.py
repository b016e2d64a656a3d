"""From frames and files to checked arrays."""
