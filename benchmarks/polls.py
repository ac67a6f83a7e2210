"""The rows of polls alone, with enough turns to settle a ratio that lies near its target."""

from benchmarks import rig

METERS = range(10_000)
NIGHTS = 4
ROUNDS = 31


def main() -> None:
    home = rig.set_up()
    from benchmarks import data, serving

    data.roster(METERS)
    for day in range(NIGHTS):
        data.load(data.nightly(home / "night.csv", METERS, day))
    app, credentials = data.application()
    other, _ = data.application()
    data.authorize_all(other, METERS)
    print(rig.HEADING, flush=True)
    with rig.serving("--only", "web"):
        serving.polls(app, credentials.client_secret, METERS, day=1, in_full=True, rounds=ROUNDS)


if __name__ == "__main__":
    main()
