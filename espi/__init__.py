"""Meter data and its formats. Never knows who is asking."""
