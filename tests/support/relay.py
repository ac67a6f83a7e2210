"""A TCP relay on loopback whose connections can go silent, as those to a replaced machine do."""

import contextlib
import socket
import threading


class Relay:
    """Passes each connection on to the Unix socket at `target`."""

    def __init__(self, target):
        self.target = target
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        self.sockets = []

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *error):
        for each in (self.listener, *self.sockets):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def replace(self, target):
        """New connections reach the new target. Old ones stay open, and nothing more passes over them."""
        self.target = target

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self.listener.accept()
                target = self.target
                server = socket.socket(socket.AF_UNIX)
                server.connect(str(target))
                self.sockets += [client, server]
                for ends in ((client, server), (server, client)):
                    threading.Thread(target=self._pass_on, args=(*ends, target), daemon=True).start()

    def _pass_on(self, source, sink, target):
        with contextlib.suppress(OSError):
            while (data := source.recv(65536)) and target == self.target:
                sink.sendall(data)
            if target == self.target:
                sink.shutdown(socket.SHUT_WR)
