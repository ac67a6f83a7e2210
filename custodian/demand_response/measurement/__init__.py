"""What an event saved, by the utility's own meters."""
