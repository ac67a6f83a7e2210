"""A receiver in a process of its own. GET gives how many POSTs have come, and when the last did.

It answers at once, but for a POST to /slow, which takes 100 ms.
"""

import socketserver
import sys
import threading
import time

SLOW = 0.1


class Sink(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True
    count = 0
    last = 0.0
    lock = threading.Lock()

    def handle(self) -> None:
        while first := self.rfile.readline():
            length = 0
            while line := self.rfile.readline().strip():
                if line.lower().startswith(b"content-length:"):
                    length = int(line.partition(b":")[2])
            self.rfile.read(length)
            body = b""
            if first.startswith(b"POST"):
                if first.startswith(b"POST /slow"):
                    time.sleep(SLOW)
                with Sink.lock:
                    Sink.count += 1
                    Sink.last = time.time()
            else:
                body = f"{Sink.count} {Sink.last}".encode()
            self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body))


if __name__ == "__main__":
    # It stands in for a thousand servers, which may all be dialled at once.
    socketserver.ThreadingTCPServer.request_queue_size = 2048
    socketserver.ThreadingTCPServer(("127.0.0.1", int(sys.argv[1])), Sink).serve_forever()
