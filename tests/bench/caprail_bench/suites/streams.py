"""The delay from a write to its event, and the server's memory, with many subscribers.

The writes go straight to PostgreSQL. A delay runs from just before a write is sent until
a subscriber has read its event, so it includes the commit.
"""

import subprocess
import time
from contextlib import ExitStack
from dataclasses import dataclass

from .. import markdown
from ..endpoint import Endpoint
from ..failure import Failure
from ..load import percentile
from ..load.subscribers import Subscribers
from ..postgres import Postgres
from ..servers.caprail import Caprail
from ..target import Target
from ..testbed import Testbed

P99 = Target("≤", 250, "ms")
TABLE = "CREATE TABLE {} (id int PRIMARY KEY, tenant text, topic int, body text)"
# How long the last events may take.
DRAIN_TIMEOUT_SECONDS = 60


@dataclass(frozen=True)
class Scenario:
    """Write `n` is for the group `n % groups`, and so is subscriber `n`."""

    title: str
    table: str
    writes_per_second: int
    groups: int
    by_tenant: bool = False
    by_topic: bool = False

    def tenant(self, number: int) -> str:
        return f"t{number % self.groups if self.by_tenant else 0}"

    def stream(self, server: Caprail, number: int) -> Endpoint:
        query = f"?filter%5Btopic%5D={number % self.groups}" if self.by_topic else ""
        return server.get(f"stream/v1/{self.table}{query}", self.tenant(number))

    def insert(self, number: int) -> str:
        row = f"{number}, '{self.tenant(number)}', {number % self.groups}"
        return f"INSERT INTO {self.table} VALUES ({row}, repeat('x', 100));\n"


def report(testbed: Testbed) -> str:
    count = testbed.options.subscribers
    scenarios = [
        Scenario("All get every change", "broadcast", 5, 1),
        Scenario("Each has a filter of its own", "topics", 100, count, by_topic=True),
        Scenario("Of 100 tenants", "tenants", 100, 100, by_tenant=True),
    ]
    figures = ["Writes/s", "Events", "p50", "p99", "Peak memory", "Target for p99"]
    rows = [_measure(testbed, scenario) for scenario in scenarios]
    return markdown.table([f"{count:,} subscribers", *figures], rows)


def _measure(testbed: Testbed, scenario: Scenario) -> list[str]:
    options, postgres = testbed.options, testbed.shared(Postgres)
    postgres.run(TABLE.format(scenario.table))
    entity = {"table": scenario.table, "tenantColumn": "tenant", "changes": {}}
    server = Caprail(testbed, {scenario.table: entity})
    server.process.wait_until(lambda: _try(scenario.stream(server, 0)))
    streams = [scenario.stream(server, n) for n in range(options.subscribers)]
    writes = scenario.writes_per_second * options.seconds * options.rounds
    groups = scenario.groups
    due = [range(n % groups, writes, groups) for n in range(len(streams))]
    with ExitStack() as stack:
        subscribers = Subscribers(stack, streams)
        sent = _write(postgres, scenario, writes, subscribers)
        for _ in range(DRAIN_TIMEOUT_SECONDS):
            # Counting would delay the events that are still flowing.
            quiet = not subscribers.read_until(time.monotonic() + 1)
            if quiet and sum(map(len, subscribers.events())) >= sum(map(len, due)):
                break
        peak = server.process.peak_mib()
    server.process.stop()

    delays = []
    for rows, events in zip(due, subscribers.events(), strict=True):
        if (got := [row for row, _ in events]) != list(rows):
            raise Failure(f"{scenario.title}: a subscriber got {got}, not {list(rows)}")
        delays += [(arrived - sent[row]) * 1000 for row, arrived in events]
    p99 = percentile(delays, 0.99)
    return [
        scenario.title,
        str(scenario.writes_per_second),
        f"{len(delays):,}",
        f"{percentile(delays, 0.5):.0f} ms",
        f"{p99:.0f} ms",
        f"{peak:.0f} MiB",
        P99.describe(p99),
    ]


def _try(stream: Endpoint) -> None:
    with stream.open():
        pass


def _write(
    postgres: Postgres, scenario: Scenario, writes: int, subscribers: Subscribers
) -> list[float]:
    """Writes at the scenario's rate, and reads in between. Gives the time of each write."""
    sent = []
    with subprocess.Popen(postgres.psql(), stdin=subprocess.PIPE, bufsize=0) as psql:
        assert psql.stdin
        # Time for psql to connect.
        start = time.monotonic() + 0.5
        for number in range(writes):
            subscribers.read_until(start + number / scenario.writes_per_second)
            sent.append(time.monotonic())
            psql.stdin.write(scenario.insert(number).encode())
        psql.stdin.close()
        while psql.poll() is None:
            subscribers.read_until(time.monotonic() + 0.05)
    if psql.returncode != 0:
        raise Failure(f"{scenario.title}: a write failed")
    return sent
