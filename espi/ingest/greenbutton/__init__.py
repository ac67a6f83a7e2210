"""Reading Green Button XML of any vintage, leniently."""
