"""A query with DuckDB's answer to it, which Caprail's must equal."""

import math
import re
import time
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal, InvalidOperation
from functools import cached_property
from typing import Any

from ..failure import Failure
from ..rows import Row
from ..servers.caprail import Caprail
from ..servers.in_process import InProcess
from ..testbed import Testbed
from . import data

# DuckDB's averages and quotients are floats, and Caprail's have 12 places.
TOLERANCE = 1e-10


class Query:
    def __init__(self, name: str, sql: str, duckdb: InProcess) -> None:
        """`name` is that of its SQL Action."""
        self.name = name
        self.sql = sql.strip().removesuffix(";")
        self._duckdb = duckdb

    @cached_property
    def answer(self) -> list[Row]:
        return self._duckdb.rows(self.sql)

    def seconds(self, fetch: Callable[[], list[Row]]) -> float:
        """How long `fetch` takes. It must give the answer."""
        start = time.perf_counter()
        rows = fetch()
        seconds = time.perf_counter() - start
        self._require_answer([_values(row) for row in rows])
        return seconds

    def export_seconds(self, server: Caprail) -> float:
        """Some answers are longer than a page."""
        return self.seconds(server.get(f"rest/v1/{self.name}").export)

    def _require_answer(self, rows: list[list[Any]]) -> None:
        """Columns are matched by position. Rows that tie may come in any order."""
        expected = [_values(row) for row in self.answer]
        if len(rows) != len(expected):
            raise Failure(f"wrong: {len(rows)} rows, and DuckDB has {len(expected)}")
        if not expected:
            return
        _, _, order = self.sql.partition("ORDER BY")
        names = re.findall(r"\w+", order)
        sort_key = [n for n, name in enumerate(self.answer[0]) if name in names]

        def keys(of: list[list[Any]]) -> list[list[Any]]:
            return [[v for n, v in enumerate(row) if n in sort_key] for row in of]

        _require_equal(sorted(rows, key=_rank), sorted(expected, key=_rank))
        _require_equal(keys(rows), keys(expected))


def standard(duckdb: InProcess) -> list[Query]:
    """TPC-H's 22, from DuckDB's extension."""
    rows = duckdb.rows("FROM tpch_queries() ORDER BY query_nr")
    return [Query(f"q{row['query_nr']}", row["query"], duckdb) for row in rows]


def serve(
    testbed: Testbed,
    scale: float,
    queries: list[Query],
    in_files: Collection[str] = data.KEYS,
    *,
    environment: Mapping[str, str] | None = None,
    core: int | None = None,
) -> Caprail:
    """Each table is an entity, and each query a SQL Action."""
    return Caprail(
        testbed,
        data.entities(in_files),
        sources=[data.source(scale)],
        actions={query.name: {"sql": {"query": query.sql}} for query in queries},
        environment=environment,
        core=core,
    )


def _values(row: Row) -> list[Any]:
    """With those of nested objects in their place, and numbers in text as numbers."""
    values = []
    for value in row.values():
        values += _values(value) if isinstance(value, dict) else [_number(value)]
    return values


def _number(value: Any) -> Any:
    try:
        return Decimal(value) if isinstance(value, str | int) else value
    except InvalidOperation:
        return value


def _rank(row: list[Any]) -> list[tuple[float, str]]:
    return [
        (float(value), "") if isinstance(value, Decimal | float) else (0, str(value))
        for value in row
    ]


def _require_equal(rows: list[list[Any]], expected: list[list[Any]]) -> None:
    for got, wanted in zip(rows, expected, strict=True):
        if len(got) != len(wanted) or not all(map(_equal, got, wanted)):
            ours, theirs = (", ".join(map(str, row)) for row in (got, wanted))
            raise Failure(f"wrong: ({ours}) where DuckDB has ({theirs})")


def _equal(got: Any, wanted: Any) -> bool:
    if isinstance(wanted, float) and isinstance(got, Decimal):
        return math.isclose(got, wanted, rel_tol=TOLERANCE, abs_tol=TOLERANCE)
    return bool(got == wanted)
