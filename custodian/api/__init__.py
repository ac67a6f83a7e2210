"""The ESPI resources and the OAuth endpoints."""
