"""What ESPI owes its subscribers, and what those messages say."""
