"""The program manager's pages: programs, events and clients."""
