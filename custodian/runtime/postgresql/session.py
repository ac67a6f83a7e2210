"""One connection to PostgreSQL: how it is set up, and whether it is still fit for use."""

import select
import time
from typing import Any, ClassVar, Self

import psycopg

# Planning the hot statements afresh each time would cost more than running them.
_SETTINGS = {"plan_cache_mode": "force_generic_plan", "jit": "off"}
# After a failover, a new connection may reach the writable server.
_READ_ONLY_LIFETIME = 1


class Session(psycopg.Connection[Any]):
    # The pool connects in a thread of its own, and tells those who wait no cause.
    last_failure: ClassVar[str] = "no connection could be made"
    is_read_only = False
    opened_at = 0.0

    @classmethod
    def connect(cls, conninfo: str = "", **parameters: Any) -> Self:
        try:
            session = super().connect(conninfo, **parameters)
            session.opened_at = time.monotonic()
            session._set_up(own_options=parameters.get("options", ""))
        except psycopg.Error as error:
            cls.last_failure = str(error)
            raise
        return session

    def _set_up(self, *, own_options: str) -> None:
        """By statements, since PgBouncer refuses settings among the start-up parameters."""
        statements = [f"SET {name} = {value}" for name, value in _SETTINGS.items() if f"{name}=" not in own_options]
        answer = self.execute("; ".join(["SHOW transaction_read_only", *statements]), prepare=False)
        self.is_read_only = answer.fetchone() == ("on",)

    def is_fit(self) -> bool:
        if self.closed:
            return False
        if self.is_read_only and time.monotonic() > self.opened_at + _READ_ONLY_LIFETIME:
            return False
        # An idle connection has something to read only if the server has ended it.
        watch = select.poll()
        watch.register(self.fileno(), select.POLLIN)
        return not watch.poll(0)
