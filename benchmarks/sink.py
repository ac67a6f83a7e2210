"""A receiver that answers every POST at once, in a process of its own. GET gives how many, and when the last came."""

import socketserver
import sys
import time


class Sink(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True
    count = 0
    last = 0.0

    def handle(self) -> None:
        while first := self.rfile.readline():
            length = 0
            while line := self.rfile.readline().strip():
                if line.lower().startswith(b"content-length:"):
                    length = int(line.partition(b":")[2])
            self.rfile.read(length)
            body = b""
            if first.startswith(b"POST"):
                Sink.count += 1
                Sink.last = time.time()
            else:
                body = f"{Sink.count} {Sink.last}".encode()
            self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body))


if __name__ == "__main__":
    # It stands in for a thousand servers, which may all be dialled at once.
    socketserver.ThreadingTCPServer.request_queue_size = 2048
    socketserver.ThreadingTCPServer(("127.0.0.1", int(sys.argv[1])), Sink).serve_forever()
