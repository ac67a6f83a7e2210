"""The server: settings, start-up, and one package for each door."""

from espi import moved

moved.install()
