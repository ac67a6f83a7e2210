"""One JSON object a line, with the correlation id and no personal data."""

import json
import logging
import re
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime

correlation_id: ContextVar[str] = ContextVar("correlation_id", default="")
_FRAMES = 12


def _message(record: logging.LogRecord) -> str:
    """A library's arguments and an exception's message may quote a path, a token or a customer's row."""
    given = iter(record.args if isinstance(record.args, tuple) else ())

    def safely(placeholder: re.Match[str]) -> str:
        value = next(given, None)
        return type(value).__name__ if isinstance(value, BaseException) else "..."

    if status := getattr(record, "status_code", None):
        return f"a request was answered with {status}"
    return re.sub(r"%(\(\w+\))?[\d.]*[srdf]", safely, str(record.msg).partition("\n")[0])


def _place(frame: traceback.FrameSummary) -> str:
    folder_and_file = "/".join(frame.filename.split("/")[-2:])
    return f"{folder_and_file}:{frame.lineno} {frame.name}"


class Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": _message(record),
        }
        if correlation_id.get():
            line["correlation_id"] = correlation_id.get()
        line |= getattr(record, "facts", {})
        _, error, trace = record.exc_info or (None, None, None)
        if error:
            line["error"] = type(error).__name__
            line["traceback"] = " > ".join(map(_place, traceback.extract_tb(trace)[-_FRAMES:]))
        return json.dumps(line)
