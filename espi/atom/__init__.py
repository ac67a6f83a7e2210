"""Writing entries, feeds and links, and validating them."""
