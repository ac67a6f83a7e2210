"""Telling a person what start-up is doing, as each slow step begins."""

from typing import TextIO

_stream: TextIO | None = None


def show_on(stream: TextIO) -> None:
    """Until this is called, nothing is said."""
    global _stream
    _stream = stream


def begin(step: str) -> None:
    if _stream:
        print(f"{step} ...", file=_stream, flush=True)
