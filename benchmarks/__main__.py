"""Builds its own data, and prints each figure beside its yardstick as a Markdown table."""

import argparse
import subprocess
import sys

from benchmarks import million, rig

SMALL, LARGE = range(10_000), range(100_000)


def _worker_megabytes(server: subprocess.Popen[bytes]) -> float:
    return max(rig.peak_megabytes(pid) for master in rig.children(server.pid) for pid in rig.children(master))


def _in_stores_of_their_own(*modules: str) -> None:
    """So that neither their tables nor another row's backlog of deliveries counts in a figure."""
    for module in modules:
        subprocess.run([sys.executable, "-m", f"benchmarks.{module}"], cwd=rig.ROOT, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="Leave out the run at ten times the data.")
    parser.add_argument("--million", action="store_true", help="Load a million meters instead. It needs 10 GB of disk.")
    chosen = parser.parse_args()
    if chosen.million:
        return million.main([])
    quick = chosen.quick
    home = rig.set_up()
    from benchmarks import data, delivering, importing, serving
    from espi import sql

    print(rig.HEADING, flush=True)
    importing.xml(home)
    _in_stores_of_their_own("formats")
    data.roster(SMALL)
    importing.nightly(home, SMALL, range(4))
    importing.in_order_of_time(home, SMALL, range(40, 43))
    app, credentials = data.application()
    big, _ = data.application()
    data.authorize_all(big, SMALL)
    with rig.serving("--only", "web") as server:
        two_years = data.authorize(app, "two")
        serving.feed(home, two_years)
        polls = serving.polls(app, credentials.client_secret, SMALL, 1, in_full=True)
        whole, parse, first, size = serving.bulk(big, len(SMALL), 1)
        work = f"Bulk: one day, 10,000 authorizations ({size / 1e6:.0f} MB)"
        rig.report(work, rig.ms(whole), f"lxml parses it in {rig.ms(parse)}", whole / parse, most=2)
        rig.report("Its first byte, in seconds", rig.ms(first), "", first, most=1)
        memory = _worker_megabytes(server)
    delivering.run(home, SMALL, day=6)
    _in_stores_of_their_own("slow_receivers", "servers")
    if quick:
        importing.storage()
        _in_stores_of_their_own("openadr", "notifying", "ocf", "measuring")
        return

    data.roster(LARGE[len(SMALL) :])
    importing.tenfold(home, SMALL, LARGE, range(8, 15))
    importing.tenfold_in_order_of_time(home, LARGE, day=43)
    data.load(data.feed("twenty-years", 7300), customer="twenty")
    huge, _ = data.application()
    data.authorize_all(huge, LARGE)
    sql.rows("ANALYZE")
    importing.storage()
    with rig.serving("--only", "web") as server:
        twenty_years = data.authorize(app, "twenty")
        taken = rig.in_turns(7, two=lambda: serving.fetch(two_years), twenty=lambda: serving.fetch(twenty_years))
        rig.report(
            "A 20-year feed", rig.ms(taken["twenty"]), "the two-year feed", taken["twenty"] / taken["two"], most=12
        )
        later = serving.polls(app, credentials.client_secret, LARGE, 9, in_full=False)
        # The two stores cannot take turns, so each wait is set against the bare view's of the same minute.
        views_now = later["poll"].median / later["bare"].median
        views_before = polls["poll"].median / polls["bare"].median
        rig.report(
            "A poll's median wait among 100,000",
            f"{rig.ms(later['poll'].median)}, {views_now:.1f} bare views",
            f"{rig.ms(polls['poll'].median)}, {views_before:.1f} bare views among 10,000",
            views_now / views_before,
            most=1.5,
        )
        taken = rig.in_turns(2, small=lambda: serving.fetch_bulk(big, 9), large=lambda: serving.fetch_bulk(huge, 9))
        about = f"{rig.ms(taken['small'])} for 10,000"
        rig.report(
            "Bulk: 100,000 authorizations", rig.ms(taken["large"]), about, taken["large"] / taken["small"], most=12
        )
        more = _worker_megabytes(server)
        rig.report(
            "Growth of a web process's peak memory, in MB",
            f"{more:.0f} MB",
            f"{memory:.0f} MB in the small run",
            more - memory,
            most=50,
        )
    _in_stores_of_their_own("openadr", "notifying", "ocf", "measuring", "arrivals", "consents")


if __name__ == "__main__":
    main()
