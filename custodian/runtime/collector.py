"""Keeping Python's collector of cycles away from work that makes a great many objects and little garbage."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def paused() -> Iterator[None]:
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


@contextlib.contextmanager
def loading() -> Iterator[None]:
    """What a process loads at its start stays for good, so it is never looked through, not even at the exit."""
    with paused():
        yield
        gc.freeze()
