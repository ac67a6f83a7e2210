"""What the parts of a run share: its counts, its faults and its threads."""

import threading
import time
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

from django.db import Error, connection

# The seconds before another try in an outage.
PAUSE = 0.25
_EXAMPLES = 3


class Run:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        # For each thing that went wrong, to whom.
        self.faults: dict[str, dict[str, None]] = defaultdict(dict)
        self.stopping = threading.Event()
        self.threads: list[threading.Thread] = []

    def fault(self, what: str, whom: object) -> None:
        self.faults[what][str(whom)] = None

    def fault_lines(self) -> list[str]:
        lines = []
        for what, whom in self.faults.items():
            more = f" and {len(whom) - _EXAMPLES} more" if len(whom) > _EXAMPLES else ""
            lines.append(f"FAILED: {what}: {', '.join(list(whom)[:_EXAMPLES])}{more}")
        return lines

    def repeat(self, work: Callable[[], None], pause: float) -> None:
        def loop() -> None:
            try:
                while not self.stopping.wait(pause):
                    work()
            except Exception as error:
                traceback.print_exc()
                self.fault("the run itself failed", repr(error))

        thread = threading.Thread(target=loop, daemon=True)
        thread.start()
        self.threads.append(thread)

    def stop(self) -> None:
        self.stopping.set()
        for thread in self.threads:
            thread.join()


def surely(work: Callable[[], Any]) -> Any:
    """Tries again through an outage of the database."""
    while True:
        try:
            return work()
        except Error:
            time.sleep(PAUSE)
        finally:
            connection.close()
