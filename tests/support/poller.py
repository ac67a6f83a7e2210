"""A third party that only polls, as docs/third-parties.md tells it to."""


class Copy:
    """The readings that a client holds, by the address of their block."""

    def __init__(self):
        self.blocks = {}

    def apply(self, feed):
        series = {url: iter(readings) for url, readings in feed.series().items()}
        for entry in feed.entries:
            if entry.name == "BatchItemInfo":
                assert entry.get("operation") == "3"
                self.blocks = {url: held for url, held in self.blocks.items() if not url.startswith(entry.url)}
            elif entry.name == "IntervalBlock":
                readings = series[entry.up.removesuffix("/IntervalBlock")]
                self.blocks[entry.url] = [next(readings) for _ in entry.content.findall("{*}IntervalReading")]

    @property
    def readings(self):
        return sorted(reading for held in self.blocks.values() for reading in held)


class Poller(Copy):
    def __init__(self, client):
        super().__init__()
        self.client, self.since = client, None

    def poll(self):
        feed = self.client.feed(updated_min=self.since, deletions="true")
        self.apply(feed)
        self.since = feed.updated
        return feed
