"""Consents that change vendor: the table in which they come and go.

`table` reads it, `planning` sets it against the store, `storing` writes what is new, and `export` writes the table.
"""
