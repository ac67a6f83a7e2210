"""Sending a body of any size, without letting slow readers starve the server."""

import logging
import re
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from itertools import chain, islice
from typing import Any

from django.db import connection
from django.http import HttpResponse, HttpResponseBase, StreamingHttpResponse
from isal import isal_zlib

from custodian.web.problems import Problem

# In each web process. The threads that long downloads may not take are there for everything else.
THREADS = 128
STREAMS = 100
# For one application.
STREAMS_EACH = 50
# The seconds for which a reader may take nothing.
STALLED = 120
_GZIP_FRAMING = 31
_ACCEPTS_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))", re.I)
log = logging.getLogger(__name__)
_lock = threading.Lock()
_streams: Counter[Any] = Counter()


def _gzipped(chunks: Iterator[bytes]) -> Iterator[bytes]:
    compressor = isal_zlib.compressobj(1, wbits=_GZIP_FRAMING)
    # One chunk behind, so that the last carries the end.
    held = next(chunks)
    for chunk in chunks:
        yield compressor.compress(held) + compressor.flush(isal_zlib.Z_SYNC_FLUSH)
        held = chunk
    yield compressor.compress(held) + compressor.flush()


class _Stream:
    """Holds one of the places for long downloads until the server closes the response."""

    def __init__(self, chunks: Iterator[bytes], reader: Any) -> None:
        with _lock:
            if _streams.total() >= STREAMS or _streams[reader] >= STREAMS_EACH:
                raise Problem(503, "too many long downloads are in progress", headers={"Retry-After": "10"})
            _streams[reader] += 1
        self.chunks = chunks
        self.reader = reader
        self.is_closed = False

    def __iter__(self) -> Iterator[bytes]:
        try:
            for chunk in self.chunks:
                if not connection.in_atomic_block:
                    connection.close()
                yield chunk
        except Exception as error:
            # The server then drops the connection without the last chunk, which no client takes for an end.
            log.exception("a download failed midway")
            raise RuntimeError("a download failed midway") from error

    def close(self) -> None:
        with _lock:
            if not self.is_closed:
                _streams[self.reader] -= 1
            self.is_closed = True


def respond(
    request: Any,
    chunks: Iterator[bytes],
    content_type: str,
    headers: dict[str, str],
    preparing: AbstractContextManager[None] | None = None,
) -> HttpResponseBase:
    """The first chunks are made before the status is sent, so that an early failure gets a true one.

    `preparing` surrounds all that can refuse the request, and may itself fail at its end.
    """
    headers = headers | {"Vary": "Accept-Encoding"}
    if _ACCEPTS_GZIP.search(request.META.get("HTTP_ACCEPT_ENCODING", "")):
        chunks = _gzipped(chunks)
        headers["Content-Encoding"] = "gzip"
    stream = None
    try:
        with preparing or nullcontext():
            first = list(islice(chunks, 2))
            if len(first) == 2:
                stream = _Stream(chain(first, chunks), request.application_id)
    except BaseException:
        if stream:
            stream.close()
        raise
    if not stream:
        return HttpResponse(b"".join(first), content_type=content_type, headers=headers)
    if socket := request.META.get("gunicorn.socket"):
        socket.settimeout(STALLED)
    return StreamingHttpResponse(stream, content_type=content_type, headers=headers)
