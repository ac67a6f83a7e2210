"""Made-up customers, for the demo and the sandbox."""
