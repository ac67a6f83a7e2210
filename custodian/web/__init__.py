"""What the doors share: the edge, bearer tokens, limits, errors and streaming."""
