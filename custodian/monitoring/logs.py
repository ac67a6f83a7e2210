"""One JSON object a line, with the correlation id and no personal data."""

import json
import logging
import re
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime

correlation_id: ContextVar[str] = ContextVar("correlation_id", default="")


def _message(record: logging.LogRecord) -> str:
    """A library's arguments and an exception's message may quote a path, a token or a customer's row."""
    given = iter(record.args if isinstance(record.args, tuple) else ())

    def safely(placeholder: re.Match[str]) -> str:
        value = next(given, None)
        return type(value).__name__ if isinstance(value, BaseException) else "..."

    if status := getattr(record, "status_code", None):
        return f"a request was answered with {status}"
    return re.sub(r"%(\(\w+\))?[\d.]*[srdf]", safely, str(record.msg).partition("\n")[0])


class Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        said = {"level": record.levelname.lower(), "logger": record.name, "message": _message(record)}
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
