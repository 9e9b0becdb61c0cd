"""Writes Parquet files into the current folder with pyarrow, Polars and DuckDB, in types that readers get wrong."""

from datetime import date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from cases import Case, report, spell

# With it a table is too large for memory, so that the reader applies filters to the file.
BALLAST = "x" * (6 << 20)


def ids(*numbers: int) -> str:
    return spell([{"id": number} for number in numbers])


def int96() -> list[Case]:
    far = [
        datetime(9999, 12, 31, 23, 59, 59, 999999),
        datetime(1, 1, 2),
        datetime(1500, 6, 1, 12),
        None,
    ]
    table = pa.table(
        {
            "id": [1, 2, 3, 4],
            "at": pa.array(far, pa.timestamp("us")),
            "all": pa.array([far] * 4, pa.list_(pa.timestamp("us"))),
            "inner": pa.array([{"at": at} for at in far]),
        }
    )
    cases = []
    for name, hinted in [("int96.parquet", False), ("int96_hinted.parquet", True)]:
        pq.write_table(
            table, name, use_deprecated_int96_timestamps=True, store_schema=hinted
        )
        rows = pq.read_table(name, coerce_int96_timestamp_unit="us").to_pylist()
        assert rows == table.to_pylist()
        cases.append(
            Case(name, {"": spell(rows), "fields=id&filter[at][gt]=3000-01-01": ids(1)})
        )
    return cases


def old_spark() -> list[Case]:
    """Julian 1000-01-01 is Gregorian 1000-01-06, and the day before 1582-10-15 is Julian 1582-10-04."""
    stored = [date(1000, 1, 6), date(1582, 10, 14), date(1582, 10, 15)]
    meant = [date(1000, 1, 1), date(1582, 10, 4), date(1582, 10, 15)]

    def rows(days: list[date]) -> list[dict[str, Any]]:
        return [
            {"day": day, "at": datetime(day.year, day.month, day.day, 6)}
            for day in days
        ]

    legacy = {"org.apache.spark.legacyDateTime": "", "org.apache.spark.legacyINT96": ""}
    writers = [("2.4.8", {}, meant), ("3.5.1", legacy, meant), ("3.5.2", {}, stored)]
    for version, notes, _ in writers:
        table = pa.Table.from_pylist(
            rows(stored), metadata={"org.apache.spark.version": version, **notes}
        )
        pq.write_table(
            table, f"spark{version}.parquet", use_deprecated_int96_timestamps=True
        )
    return [
        Case(f"spark{version}.parquet", {"": spell(rows(days))})
        for version, _, days in writers
    ]


def nanoseconds() -> list[Case]:
    at = pa.array([-(2**63) + 1, -1, 2**63 - 1], pa.timestamp("ns"))
    pq.write_table(pa.table({"at": at}), "nanoseconds.parquet")
    instants = [
        "1677-09-21T00:12:43.145224Z",
        "1969-12-31T23:59:59.999999Z",
        "2262-04-11T23:47:16.854775Z",
    ]
    return [Case("nanoseconds.parquet", {"": spell([{"at": at} for at in instants])})]


def int128() -> list[Case]:
    signed, unsigned = [None, -(2**127), -7, 2**127 - 1], [None, 2**128 - 1, 2**64, 0]
    frame = pl.DataFrame(
        {
            "pair": [{"a": "x", "b": 1.5}] * 4,
            "signed": pl.Series(signed, dtype=pl.Int128),
            "unsigned": pl.Series(unsigned, dtype=pl.UInt128),
            "all": pl.Series([signed] * 4, dtype=pl.List(pl.Int128)),
            "took": [timedelta(seconds=5)] * 4,
        }
    )
    frame.write_parquet("int128.parquet")
    rows = [
        row | {"took": "PT5S"} for row in pl.read_parquet("int128.parquet").to_dicts()
    ]
    return [
        Case(
            "int128.parquet",
            {"": spell(rows), "filter[signed][lt]=-7": spell(rows[1:2])},
        )
    ]


def infinities() -> list[Case]:
    types = {
        "day": "date",
        "us": "timestamp",
        "ms": "timestamp_ms",
        "ns": "timestamp_ns",
        "zoned": "timestamptz",
    }
    columns = ", ".join(f"text::{kind} AS {name}" for name, kind in types.items())
    duckdb.execute("SET TimeZone = 'UTC'")
    duckdb.execute(
        f"""COPY (SELECT id, {columns}, [text::date] AS days, ? AS ballast
                  FROM (VALUES (1, '-infinity'), (2, '2020-02-29'), (3, 'infinity')) t(id, text))
            TO 'infinite.parquet'""",
        [BALLAST],
    )
    rows = [
        {name: at for name in types} | {"day": day, "days": [day]}
        for day, at in [
            ("-infinity",) * 2,
            ("2020-02-29", "2020-02-29T00:00:00Z"),
            ("infinity",) * 2,
        ]
    ]
    answers = {f"fields={','.join(rows[0])}": spell(rows)}
    for name in types:
        for operator, sign in [("eq", "="), ("gt", ">"), ("lte", "<=")]:
            for operand in ["-infinity", "2020-02-29", "infinity"]:
                found = duckdb.sql(
                    f"SELECT id FROM 'infinite.parquet' WHERE {name} {sign} '{operand}' ORDER BY id"
                )
                query = f"fields=id&filter[{name}][{operator}]={operand}"
                answers[query] = ids(*(row[0] for row in found.fetchall()))
    return [Case("infinite.parquet", answers)]


def variants() -> list[Case]:
    documents = [
        '{"a":7,"b":[1,"x",null,{"c":true}]}',
        '{"a":"seven","z":{}}',
        '{"a":8}',
        "[1.5]",
        '"text"',
        "12",
    ]
    duckdb.execute(
        "COPY (SELECT unnest(?::json[])::variant AS v UNION ALL SELECT NULL) TO 'variant.parquet'",
        [documents],
    )
    duckdb.execute(
        "COPY (SELECT {'day': DATE '2001-02-03', 'price': 1.50}::variant AS v) TO 'typed.parquet'"
    )
    # The encoding of the string "hi", which Spark 4.0 marks only in its own schema.
    fields = '{"type":"struct","fields":[{"name":"v","type":"variant"}]}'
    encoded = [{"v": {"value": b"\x09hi", "metadata": b"\x01\x00\x00"}}]
    spark = pa.Table.from_pylist(
        encoded, metadata={"org.apache.spark.sql.parquet.row.metadata": fields}
    )
    pq.write_table(spark, "spark_variant.parquet")
    return [
        Case(
            "variant.parquet",
            {
                "": "["
                + ",".join(f'{{"v":{text}}}' for text in [*documents, "null"])
                + "]"
            },
        ),
        Case("typed.parquet", {"": '[{"v":{"day":"2001-02-03","price":1.50}}]'}),
        Case("spark_variant.parquet", {"": '[{"v":"hi"}]'}),
    ]


def other_types() -> list[Case]:
    token = "0b7e4f52-93c1-4d0a-8f6e-5a2d1c3b4e5f"
    duckdb.execute(
        f"""COPY (SELECT INTERVAL '14 months 3 days' AS long, INTERVAL '1 year' AS whole, INTERVAL '2 days' AS short,
                         TIME '24:00:00' AS closes, TIME '08:30:00.25' AS opens, '{token}'::uuid AS token,
                         ['{token}'::uuid] AS tokens, MAP {{'k': '-infinity'::date}} AS since) TO 'other.parquet'"""
    )
    row = {
        "long": "14 mons 3 days",
        "whole": "12 mons",
        "short": "2 days",
        "closes": "24:00:00",
    }
    row |= {"opens": "08:30:00.250", "token": token}
    pq.write_table(
        pa.table({"v": pa.array([[1, None]], pa.list_view(pa.int32()))}), "view.parquet"
    )
    return [
        Case(
            "other.parquet",
            {"": spell([row | {"tokens": [token], "since": {"k": "-infinity"}}])},
        ),
        Case("view.parquet", {"": spell([{"v": [1, None]}])}),
    ]


def refusals() -> list[Case]:
    pq.write_table(pa.table([[1], [2]], names=["twin", "twin"]), "twins.parquet")
    pq.write_table(
        pa.table({"late": pa.array([2**62], pa.timestamp("ms"))}), "late.parquet"
    )
    deep: Any = 1
    for _ in range(70):
        deep = {"a": deep}
    pq.write_table(pa.table({"deep": [deep]}), "deep.parquet", store_schema=False)
    for folder, whole in [("fits", 2**53), ("rounds", 2**53 + 1)]:
        Path(folder).mkdir()
        pq.write_table(pa.table({"n": [0.5]}), f"{folder}/a.parquet")
        pq.write_table(pa.table({"n": [whole]}), f"{folder}/b.parquet")
    declared = {"fields": [{"name": "n", "type": "decimal"}]}
    return [
        Case(
            "twins.parquet",
            refusal=["'twins.parquet': it has two columns named 'twin'"],
        ),
        Case("late.parquet", refusal=["'late.parquet'", "column 'late'"]),
        Case("deep.parquet", refusal=["column 'deep'", "limit of 64 levels"]),
        Case("fits", {"": spell([{"n": 0.5}, {"n": float(2**53)}])}),
        Case(
            "rounds",
            refusal=["'rounds/b.parquet'", "column 'n'", str(2**53 + 1), "declare"],
        ),
        Case(
            "rounds",
            {"": spell([{"n": Decimal("0.5")}, {"n": 2**53 + 1}])},
            settings=declared,
        ),
    ]


if __name__ == "__main__":
    writers = [
        int96,
        old_spark,
        nanoseconds,
        int128,
        infinities,
        variants,
        other_types,
        refusals,
    ]
    report([case for write in writers for case in write()])
