"""Meter data and its formats. Never knows who is asking."""

from espi import moved

moved.install()
