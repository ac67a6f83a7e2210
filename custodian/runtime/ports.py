"""Picks a port of loopback for a server that will listen there a little later."""

import contextlib
import itertools
import secrets
import socket

# Below the ports that Linux and macOS hand out by themselves, which any socket may be given in the meantime.
_PORTS = range(20_000, 32_768)
# Each process begins somewhere else and counts on, so it does not pick again one that is yet to be used.
_turns = itertools.count(secrets.randbelow(len(_PORTS)))


def free_port() -> int:
    for turn in itertools.islice(_turns, len(_PORTS)):
        port = _PORTS[turn % len(_PORTS)]
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError(f"no port of loopback from {_PORTS[0]} to {_PORTS[-1]} is free")
