"""How each language writes dates, times and amounts. The letters are those of Django's `date` filter."""
