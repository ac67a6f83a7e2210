"""Third parties' pages."""
