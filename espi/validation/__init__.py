"""Checking anyone's Green Button file against the schemas and the certification data rules."""
