"""The outbox: what is owed to third parties and customers, and the sending of it. It knows no protocol."""
