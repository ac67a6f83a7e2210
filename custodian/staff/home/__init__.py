"""The staff home, which opens on what needs attention today."""
