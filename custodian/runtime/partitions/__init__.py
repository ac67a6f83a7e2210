"""Partitioning the block table by day, while the server runs. `upkeep` is the way in."""
