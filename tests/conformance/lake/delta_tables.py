"""Writes Delta tables into the current folder. What deltalake reads from each is the answer that is due."""

import json
import sys
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import delta_log as log
import pyarrow as pa
from cases import Case, report
from deltalake import DeltaTable, write_deltalake

KEY = {"key": ["id"]}


def served(table: str) -> Case:
    return Case(table, {"": log.select(table)}, settings=KEY)


def filtered(table: str, filters: dict[str, str]) -> dict[str, str]:
    """The number and the sum of the ids under each filter, which is given with its SQL."""
    totals = "SELECT count(*) AS count, sum(id) AS sum_id FROM t WHERE "
    return {
        f"metrics=count(),sum(id)&{query}": log.select(table, totals + sql)
        for query, sql in filters.items()
    }


def history() -> list[Case]:
    """Only the checkpoint has the first commits."""
    name = "stock 100% #1"
    write_deltalake(
        "stock",
        pa.table({"id": [1, 2, 3, 4], "left": [5, 6, 7, 8], "box": [{"w": 1}] * 4}),
    )
    DeltaTable("stock").delete("id = 2")
    DeltaTable("stock").update({"left": "0"}, predicate="id = 3")
    DeltaTable("stock").create_checkpoint()
    for version in range(2):
        Path(f"stock/_delta_log/{version:020}.json").unlink()
    wider = {
        "id": [5],
        "left": [9],
        "box": [{"w": 2, "h": 3}],
        "tags": [["new"]],
        "price": [Decimal("1.50")],
    }
    write_deltalake("stock", pa.table(wider), mode="append", schema_mode="merge")
    rows = log.select("stock")
    Path("stock").rename(name)

    write_deltalake("replaced", pa.table({"id": [1], "old": ["a"]}))
    write_deltalake(
        "replaced", pa.table({"id": ["x"]}), mode="overwrite", schema_mode="overwrite"
    )
    write_deltalake("emptied", pa.table({"id": [1]}))
    DeltaTable("emptied").delete()
    return [Case(name, {"": rows}, settings=KEY), served("replaced"), served("emptied")]


def partitions() -> list[Case]:
    keys = {
        "code": ["007", "a b/c%20=é", None],
        "day": [date(2024, 2, 29), None, date(9999, 12, 31)],
        "at": pa.array(
            [datetime(2024, 1, 2, 3, 4, 5, 678901, UTC), None, None],
            pa.timestamp("us", "UTC"),
        ),
        "rate": [Decimal("1.50"), Decimal("20.00"), None],
        "open": [True, False, None],
        "n": pa.array([-1, 2, None], pa.int16()),
    }
    write_deltalake(
        "parts", pa.table({**keys, "id": [1, 2, 3]}), partition_by=list(keys)
    )
    case = served("parts")
    case.answers |= filtered(
        "parts", {"filter[code]=007": "code = '007'", "filter[n][lt]=0": "n < 0"}
    )
    declared = KEY | {"fields": [{"name": "id"}, {"name": "n", "type": "string"}]}
    as_text = log.select("parts", "SELECT CAST(n AS VARCHAR) AS n FROM t ORDER BY id")
    return [case, Case("parts", {"fields=n": as_text}, settings=declared)]


def column_mapping(mode: str) -> Case:
    """Two columns swap their names, one is dropped and made again, and members of structs are renamed."""
    name = f"by_{mode}"
    pairs = pa.array(
        [[("k", {"x": 4})]], pa.map_(pa.string(), pa.struct({"x": pa.int64()}))
    )
    row = {"id": [1], "a": ["was a"], "b": ["was b"], "gone": ["secret"], "p": ["part"]}
    nested = {"one": [{"x": 2}], "many": [[{"x": 3}]], "pairs": pairs}
    configuration = {"delta.columnMapping.mode": mode}
    write_deltalake(
        name, pa.table(row | nested), partition_by=["p"], configuration=configuration
    )
    metadata = log.actions(name, "metaData")[-1]
    schema = json.loads(metadata["schemaString"].replace('"name":"x"', '"name":"y z"'))
    fields = {field["name"]: field for field in schema["fields"]}
    fields["a"]["name"], fields["b"]["name"] = "b", "a"
    fields["gone"]["metadata"] = {
        "delta.columnMapping.id": 99,
        "delta.columnMapping.physicalName": "col-99",
    }
    if mode == "id":
        fields["a"]["metadata"]["delta.columnMapping.physicalName"] = "found by its id"
    metadata["configuration"]["delta.columnMapping.maxColumnId"] = "99"
    log.commit(name, {"metaData": metadata | {"schemaString": json.dumps(schema)}})
    return served(name)


def deletion_vectors() -> list[Case]:
    write_deltalake(
        "marked",
        pa.table({"id": range(10)}),
        configuration={"delta.enableDeletionVectors": "true"},
    )
    write_deltalake("marked", pa.table({"id": range(10, 20)}), mode="append")
    write_deltalake("marked", pa.table({"id": [20]}), mode="append")
    first, second, third = log.actions("marked", "add")
    first = log.delete("marked", first, log.deletion_vector([0]))
    log.delete("marked", second, log.deletion_vector([3, 4, 9], beside="marked"))
    DeltaTable("marked").create_checkpoint()
    log.split_checkpoint("marked")
    log.delete("marked", first, log.deletion_vector([0, 5]))
    log.delete("marked", third, log.deletion_vector([0]))
    return [served("marked")]


def table_features() -> list[Case]:
    narrow = {
        "id": pa.array([1], pa.int16()),
        "f": pa.array([0.1], pa.float32()),
        "d": [Decimal("1.5")],
    }
    file = log.add(
        "widened",
        "a.parquet",
        pa.table(narrow | {"t": [date(2020, 1, 2)], "n": pa.array([3], pa.int32())}),
    )
    schema = log.metadata(
        id="long", f="double", d="decimal(20,3)", t="timestamp_ntz", n="decimal(12,2)"
    )
    log.commit(
        "widened", log.protocol("typeWidening", "timestampNtz"), schema, {"add": file}
    )
    widened = '[{"id":1,"f":0.10000000149011612,"d":1.500,"t":"2020-01-02T00:00:00Z","n":3.00}]'

    file = log.add(
        "variant",
        "a.parquet",
        pa.table({"v": [{"metadata": b"\x01\x00\x00", "value": b"\x0c\x2a"}]}),
    )
    log.commit(
        "variant", log.protocol("variantType"), log.metadata(v="variant"), {"add": file}
    )

    file = log.add("v2", "a.parquet", pa.table({"id": [1, 2]}))
    log.checkpoint_with_sidecar("v2", log.metadata(id="long"), file, "files.parquet")
    return [
        Case("widened", {"": widened}),
        Case("variant", {"": '[{"v":42}]'}),
        served("v2"),
    ]


def large() -> list[Case]:
    """Too large for memory. Its files have no statistics of their own, and the log's are rounded as writers do."""
    start = datetime(2024, 1, 1, microsecond=900, tzinfo=UTC)
    schema = log.metadata(id="long", at="timestamp", tag="string", note="string")
    log.commit("large", log.protocol("deletionVectors"), schema)
    for part in range(3):
        ids = range(part * 3000, part * 3000 + 3000)
        times, tags = (
            [start + timedelta(seconds=id) for id in ids],
            [f"{'abc'[part] * 32}{id}" for id in ids],
        )
        rows = pa.table(
            {"id": ids, "at": times, "tag": tags, "note": ["x" * 4000] * 3000}
        )
        options = {
            "write_statistics": part == 0,
            "write_page_index": True,
            "max_rows_per_page": 100,
        }
        file = log.add("large", f"{part}.parquet", rows, row_group_size=1000, **options)
        least, most = (
            {
                "id": ids[at],
                "at": times[at].isoformat(timespec="milliseconds"),
                "tag": tags[at][:32],
            }
            for at in (0, -1)
        )
        file["stats"] = json.dumps(
            {"numRecords": 3000, "minValues": least, "maxValues": most}
        )
        deleted = [0, 7, 8, *range(990, 2010), *range(2500, 3000, 7)]
        log.commit(
            "large",
            {
                "add": file
                | {"deletionVector": log.deletion_vector(deleted, beside="large")}
            },
        )
    filters = {
        "": "true",
        "filter[id][in]=7,9,1500,2010,3009": "id IN (7, 9, 1500, 2010, 3009)",
        "filter[id][gte]=2505": "id >= 2505",
        "filter[id][lte]=3001": "id <= 3001",
        "filter[id][ne]=9": "id <> 9",
        "filter[at][gt]=2024-01-01T01:39:59.0005Z": "id >= 5999",
        f"filter[tag]={'b' * 32}3009": "id = 3009",
    }
    count = {"metrics=count()": log.select("large", "SELECT count(*) AS count FROM t")}
    return [Case("large", filtered("large", filters) | count, settings=KEY)]


def tables() -> list[Case]:
    mapped = [column_mapping("name"), column_mapping("id")]
    return (
        history()
        + partitions()
        + mapped
        + deletion_vectors()
        + table_features()
        + large()
    )


def append(value: str) -> list[Case]:
    """One more commit to a table, which replaces its first row and brings a column."""
    if DeltaTable.is_deltatable("live"):
        DeltaTable("live").delete("id = 1")
    write_deltalake(
        "live",
        pa.table({"id": [1], value: [value]}),
        mode="append",
        schema_mode="merge",
    )
    return [served("live")]


if __name__ == "__main__":
    report(append(sys.argv[1]) if sys.argv[1:] else tables())
