"""TPC-H's 22 queries as SQL Actions: over Parquet, across sources, and at two scales."""

from functools import partial

from .. import postgres
from ..servers import caprail
from ..servers.in_process import DATAFUSION, DUCKDB, InProcess
from ..target import Target
from ..testbed import Testbed
from ..tpch import data, query, timing
from .scale import FACTOR, LINEAR

TOTAL = Target("≤", 1.2)
EACH = Target("≤", 3)
MIXED = Target("≤", 1)
MIXED_FILES = ["lineitem", "partsupp"]


def parquet(testbed: Testbed) -> str:
    scale = testbed.options.tpch_scale
    duckdb = InProcess(testbed, "duckdb", data.files(scale))
    datafusion = InProcess(testbed, "datafusion", data.files(scale))
    queries = query.standard(duckdb)
    server = query.serve(testbed, scale, queries)
    runs = {
        each.name.upper(): {
            caprail.NAME: partial(each.export_seconds, server),
            DATAFUSION: partial(datafusion.seconds, each.sql),
            DUCKDB: partial(duckdb.seconds, each.sql),
        }
        for each in queries
    }
    timings = timing.measure(runs, testbed.options.query_rounds)
    return timing.table(timings, (caprail.NAME, DATAFUSION), each=EACH, total=TOTAL)


def mixed(testbed: Testbed) -> str:
    scale = testbed.options.mixed_scale
    duckdb = InProcess(testbed, "duckdb", data.files(scale))
    database = data.database(testbed, duckdb)
    queries = query.standard(duckdb)
    server = query.serve(testbed, scale, queries, MIXED_FILES)
    runs = {
        each.name.upper(): {
            caprail.NAME: partial(each.export_seconds, server),
            postgres.NAME: partial(database.seconds, each.sql),
        }
        for each in queries
    }
    timings = timing.measure(runs, testbed.options.query_rounds)
    return timing.table(timings, (caprail.NAME, postgres.NAME), total=MIXED)


def growth(testbed: Testbed) -> str:
    runs: dict[str, dict[str, timing.Run]] = {}
    servers = {}
    for scale in (testbed.options.tpch_scale / FACTOR, testbed.options.tpch_scale):
        name = f"Scale {scale:g}"
        queries = query.standard(InProcess(testbed, "duckdb", data.files(scale)))
        servers[name] = query.serve(testbed, scale, queries)
        for each in queries:
            run = partial(each.export_seconds, servers[name])
            runs.setdefault(each.name.upper(), {})[name] = run
    timings = timing.measure(runs, testbed.options.query_rounds)
    small, large = servers
    peaks = " and ".join(
        f"{server.process.peak_mib():,.0f} MiB" if server.process.running else "unknown"
        for server in servers.values()
    )
    table = timing.table(timings, (large, small), total=LINEAR)
    return f"{table}\n\nThe peak memory of the two processes is {peaks}."
