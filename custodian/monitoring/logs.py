"""One JSON object a line, with the correlation id and no personal data."""

import json
import logging
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime

correlation_id: ContextVar[str] = ContextVar("correlation_id", default="")


class Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # A library's arguments and an exception's message may quote a path, a token or a customer's row.
        said = {"level": record.levelname.lower(), "logger": record.name, "message": str(record.msg).partition("\n")[0]}
        line = {"time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"), **said}
        line |= {"correlation_id": correlation_id.get()} if correlation_id.get() else {}
        line |= getattr(record, "facts", {})
        if record.exc_info and record.exc_info[1]:
            frames = traceback.extract_tb(record.exc_info[2])[-12:]
            line["error"] = type(record.exc_info[1]).__name__
            line["traceback"] = " > ".join(
                f"{'/'.join(f.filename.split('/')[-2:])}:{f.lineno} {f.name}" for f in frames
            )
        return json.dumps(line)
