"""Readers of meter files, and the one write path."""
