"""Logs, traffic records, health, metrics and the status page."""
