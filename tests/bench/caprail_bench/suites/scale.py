"""A table ten times larger: a key look-up, a deep cursor page, and an export."""

import json
import time
from dataclasses import replace
from statistics import median

from .. import chinook, comparison, markdown
from ..comparison import Comparison, Contender
from ..endpoint import Endpoint
from ..failure import Failure
from ..load.wrk import Wrk
from ..rows import require_same
from ..servers.caprail import Caprail, Spec
from ..target import Target
from ..testbed import Testbed
from ..workload import KEY, PAGE_ROWS, TRACK_FIELDS, Workload

FACTOR = 10
# "The same", "linear" and "flat", each with a margin for noise.
SAME_COST = Target("≥", 0.9)
LINEAR = Target("≤", 1.2 * FACTOR)
FLAT = Target("≤", 1.2)

# Chinook's tracks, repeated under new keys.
TABLE = """
    CREATE TABLE {table} AS
    SELECT n AS track_id, {columns}
    FROM generate_series(1, {rows}) n
    JOIN track ON track_id = 1 + n % (SELECT count(*)::int FROM track)
    ORDER BY n;
    ALTER TABLE {table} ADD PRIMARY KEY (track_id);
    VACUUM ANALYZE {table};
    CHECKPOINT;
"""
MAX_CURSORS = 100


def comparisons(testbed: Testbed) -> list[Comparison]:
    tables = testbed.shared(_tables)
    server = Caprail(testbed, _entities(*tables))
    found = []
    for workload, title, load in [
        ("row", "Key look-up", _look_up),
        ("page", "Deep cursor page", _deep_page),
    ]:
        if workload in testbed.options.workloads:
            large, small = (
                Contender(f"{rows:,}", load(testbed, server, table, rows))
                for table, rows in tables.items()
            )
            found.append(Comparison(title, SAME_COST, large, [small]))
    return found


def report(testbed: Testbed) -> str:
    results = comparison.measure(comparisons(testbed), testbed.options)
    return f"{comparison.table(results, 'Rows')}\n\n{_exports(testbed)}"


def _tables(testbed: Testbed) -> dict[str, int]:
    """Makes the two tables, and gives their sizes."""
    small = testbed.options.table_rows
    tables = {"large": FACTOR * small, "small": small}
    for table, rows in tables.items():
        script = TABLE.format(
            table=table, rows=rows, columns=", ".join(TRACK_FIELDS[1:])
        )
        testbed.shared(chinook.database).run(script)
    return tables


def _entities(*tables: str) -> dict[str, Spec]:
    return {table: {"table": table} for table in tables}


def _look_up(testbed: Testbed, server: Caprail, table: str, rows: int) -> Wrk:
    sql = f"SELECT * FROM {table} WHERE track_id = {KEY}"
    workload = Workload("row", table, sql, range(1, rows + 1))
    return Wrk(testbed, server.rest(workload, table), workload)


def _deep_page(testbed: Testbed, server: Caprail, table: str, rows: int) -> Wrk:
    """Pages in the last tenth of the table, whose cursors are found by walking there."""
    path = f"rest/v1/{table}?limit={PAGE_ROWS}"
    start = rows - rows // 10
    keys = range(start, rows - PAGE_ROWS + 1, PAGE_ROWS)[:MAX_CURSORS]
    cursors, position = {}, f"offset={start - PAGE_ROWS}"
    for key in keys:
        page = server.get(f"{path}&{position}")
        cursors[key] = replace(page, rows=lambda it: it["page"]["next"]).fetch()
        position = f"after={cursors[key]}"
    sql = f"""
        SELECT * FROM {table} WHERE track_id > {KEY} ORDER BY track_id LIMIT {PAGE_ROWS}
    """
    workload = Workload("page", table, sql, keys)
    return Wrk(testbed, server.get(f"{path}&after={KEY}"), workload, cursors)


def _exports(testbed: Testbed) -> str:
    tables = testbed.shared(_tables)
    # A process for each table, since peak memory never falls.
    servers = {table: Caprail(testbed, _entities(table)) for table in tables}
    times: dict[str, list[float]] = {table: [] for table in tables}
    for _ in range(testbed.options.rounds):
        for table, server in servers.items():
            times[table].append(_export(testbed, server.get(f"rest/v1/{table}"), table))
    seconds = {table: median(times[table]) for table in tables}
    peaks = {table: servers[table].process.peak_mib() for table in tables}

    def row(title: str, of: dict[str, float], form: str, target: Target) -> list[str]:
        ratio = of["large"] / of["small"]
        figures = [form.format(of["small"]), form.format(of["large"])]
        return [title, *figures, f"{ratio:.2f} ×", target.describe(ratio)]

    sizes = [f"{tables[table]:,} rows" for table in ("small", "large")]
    return markdown.table(
        ["Export as NDJSON", *sizes, "Ratio", "Target"],
        [
            row("Time", seconds, "{:.2f} s", LINEAR),
            row("Peak memory", peaks, "{:.0f} MiB", FLAT),
        ],
    )


def _export(testbed: Testbed, rows: Endpoint, table: str) -> float:
    """The seconds that it takes. The number of rows and the last one must be right."""
    count, tail, start = 0, b"", time.monotonic()
    with rows.as_ndjson().open() as response:
        while chunk := response.read(1 << 20):
            count += chunk.count(b"\n")
            tail = (tail + chunk[-4096:])[-4096:]
    seconds = time.monotonic() - start
    if count != testbed.shared(_tables)[table]:
        raise Failure(f"the export of {table} has {count} rows")
    last = f"SELECT * FROM {table} ORDER BY track_id DESC LIMIT 1"
    [expected] = testbed.shared(chinook.database).rows([last])
    require_same(json.loads(tail.splitlines()[-1], parse_float=str), expected)
    return seconds
