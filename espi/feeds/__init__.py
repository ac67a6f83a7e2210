"""The one road out: a selection becomes entries."""
