"""Who may see what."""

from espi import moved

moved.install()
