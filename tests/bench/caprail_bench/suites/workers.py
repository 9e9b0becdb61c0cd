"""Two workers against one, each held to a core of its own."""

import os
import secrets
import time
from functools import partial

from ..failure import Failure
from ..process import LOOPBACK, free_ports
from ..servers.caprail import Caprail
from ..servers.in_process import InProcess
from ..target import Target
from ..testbed import Testbed
from ..tpch import data, query, timing
from ..tpch.query import Query

SPEED_UP = Target("≥", 1.5)
QUERIES = ["q1", "q6"]
ONE, TWO = "One worker", "Two workers"
SCANNED = "caprail_worker_scanned_rows_total"
DISCOVERY_SECONDS = 10


def report(testbed: Testbed) -> str:
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2:
        return "Not measured: it needs two cores."
    scale = testbed.options.tpch_scale
    duckdb = InProcess(testbed, "duckdb", data.files(scale))
    queries = [each for each in query.standard(duckdb) if each.name in QUERIES]
    alone = query.serve(testbed, scale, queries, core=cores[0])

    addresses = [f"{LOOPBACK}:{port}" for port in free_ports(len(cores))]
    shared = {
        "CAPRAIL_WORKERS": ",".join(addresses),
        "CAPRAIL_WORKER_TOKEN": secrets.token_hex(16),
        "CAPRAIL_DISTRIBUTE_ABOVE": "0",
    }
    workers = [
        query.serve(
            testbed,
            scale,
            queries,
            environment={**shared, "CAPRAIL_WORKER_LISTEN": address},
            core=core,
        )
        for address, core in zip(addresses, cores, strict=True)
    ]
    runs = {
        each.name.upper(): {
            ONE: partial(each.export_seconds, alone),
            TWO: partial(_shared_seconds, each, workers),
        }
        for each in queries
    }
    timings = timing.measure(runs, testbed.options.query_rounds)
    return timing.table(timings, (ONE, TWO), each=SPEED_UP)


def _shared_seconds(query: Query, workers: list[Caprail]) -> float:
    """Of a run in which each worker reads rows. They take a moment to find each other."""
    deadline = time.monotonic() + DISCOVERY_SECONDS
    while True:
        before = [worker.counter(SCANNED) for worker in workers]
        seconds = query.export_seconds(workers[0])
        rows = [it.counter(SCANNED) - n for it, n in zip(workers, before, strict=True)]
        if all(rows):
            return seconds
        if time.monotonic() > deadline:
            raise Failure(f"not distributed: the workers read {rows} rows")
        time.sleep(0.5)
