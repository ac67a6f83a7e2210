"""Imports, polls, deliveries and revocations on all three doors, while things are killed. Linux only.

It exits with 1 if anything acknowledged is lost, a delivery is out of order, or data is served after a revocation.
"""

import argparse
import signal
import sys

from benchmarks.soak import cluster, single
from benchmarks.soak.run import Run

_WELL = "Nothing acknowledged was lost, no delivery was out of order, and nothing was served after a revocation."


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--minutes", type=float, help="Default 10, or 4 with --cluster.")
    parser.add_argument("--kill-every", type=float, default=60, metavar="SECONDS", help="Default 60.")
    parser.add_argument(
        "--cluster",
        action="store_true",
        help="Two of each process, behind nginx and PgBouncer. Each kill is of the primary database and of Redis.",
    )
    parser.add_argument(
        "--asynchronous",
        action="store_true",
        help="With --cluster: commits do not wait for the standby. The run should fail, and say what was lost.",
    )
    given = parser.parse_args()
    if given.asynchronous and not given.cluster:
        parser.error("--asynchronous needs --cluster")
    if given.minutes is None:
        given.minutes = 4 if given.cluster else 10
    if given.minutes <= 0 or given.kill_every <= 0:
        parser.error("--minutes and --kill-every must be above 0")
    return given


def main() -> None:
    given = _arguments()
    # The default action would leave the servers running.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    run = Run()
    rounds = max(round(given.minutes * 60 / given.kill_every), 1)
    if given.cluster:
        cluster.soak(run, rounds, given.kill_every, is_synchronous=not given.asynchronous)
    else:
        single.soak(run, rounds, given.kill_every)
    print(", ".join(f"{count:,} {name}" for name, count in sorted(run.counts.items())))
    print("\n".join(run.fault_lines()) or _WELL)
    sys.exit(bool(run.faults))


if __name__ == "__main__":
    main()
