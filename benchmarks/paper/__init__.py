"""The simulation studies of Kundu and Ghosh, and ours, through the public API."""
