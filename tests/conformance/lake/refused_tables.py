"""Writes tables into the current folder that must be refused. The argument is a URL that must not be fetched."""

import shutil
import sys
from pathlib import Path

import delta_log as log
import pyarrow as pa
from cases import Case, report
from deltalake import write_deltalake
from pyiceberg.catalog.sql import SqlCatalog

ROWS = pa.table({"id": [1, 2], "day": ["mon", "tue"]})
SCHEMA = log.metadata(id="long", day="string")


def other_formats() -> list[Case]:
    catalog = SqlCatalog(
        "test", uri="sqlite:///:memory:", warehouse=Path("warehouse").resolve().as_uri()
    )
    catalog.create_namespace("shop")
    table = catalog.create_table("shop.ice", ROWS.schema)
    table.append(ROWS)
    table.delete("id = 1")
    # Hudi has no writer for Python. These are the files by which its readers know a table.
    log.add("hudi", "2024/03/a-0_0-1-2_20240301.parquet", ROWS)
    Path("hudi/.hoodie").mkdir()
    Path("hudi/.hoodie/hoodie.properties").write_text("hoodie.table.name=hudi\n")
    write_deltalake("all/delta", ROWS, partition_by=["day"])
    # Nothing but its name makes this a part of a table format.
    log.add("plain", "metadata/a.parquet", ROWS)
    ice = "warehouse/shop/ice"
    return [
        *(
            Case(name, refusal=["Iceberg"])
            for name in [ice, f"{ice}/data", f"{ice}/metadata", "warehouse"]
        ),
        *(Case(name, refusal=["Hudi"]) for name in ["hudi", "hudi/2024/03"]),
        *(
            Case(name, refusal=["Delta Lake", "set table to 'all/delta'"])
            for name in ["all", "all/delta/day=mon"]
        ),
        Case("plain", {"fields=id": '[{"id":1},{"id":2}]'}),
    ]


def unsupported() -> list[Case]:
    log.commit("future", log.protocol("timeMachine"), SCHEMA)
    managed = log.protocol("catalogManaged")
    managed["protocol"]["writerFeatures"] += ("inCommitTimestamp",)
    stamped = SCHEMA["metaData"] | {
        "configuration": {"delta.enableInCommitTimestamps": "true"}
    }
    log.commit(
        "managed",
        {"commitInfo": {"inCommitTimestamp": 1}},
        managed,
        {"metaData": stamped},
    )
    log.commit("interval", log.protocol(), log.metadata(took="interval day to second"))
    nested = {"type": "array", "elementType": "variant", "containsNull": True}
    log.commit("nested", log.protocol("variantType"), log.metadata(all=nested))
    return [
        Case("future", refusal=["'timeMachine' is not supported"]),
        Case("managed", refusal=["'catalogManaged' is not supported"]),
        Case("interval", refusal=["column 'took'"]),
        Case("nested", refusal=["column 'all'", "variant"]),
    ]


def inconsistent() -> list[Case]:
    changes = {
        "missing": ({"path": "b.parquet"}, "'missing/b.parquet', which is missing"),
        "resized": ({"size": 5}, "the log says 5"),
        "beyond": ({"deletionVector": log.deletion_vector([2])}, "deletion vector"),
    }
    for name, (change, _) in changes.items():
        log.commit(
            name,
            log.protocol("deletionVectors"),
            SCHEMA,
            {"add": log.add(name, "a.parquet", ROWS) | change},
        )
    file = log.add("retyped", "a.parquet", ROWS)
    log.commit(
        "retyped", log.protocol(), log.metadata(id="long", day="date"), {"add": file}
    )
    for _ in range(3):
        write_deltalake("gap", ROWS, mode="append")
    Path(f"gap/_delta_log/{1:020}.json").unlink()
    return [
        *(Case(name, refusal=[words]) for name, (_, words) in changes.items()),
        Case("retyped", refusal=["column 'day' is text"]),
        Case("gap", refusal=["the Delta table 'gap' cannot be read"]),
    ]


def outside(url: str) -> list[Case]:
    file = log.add("..", "secret.parquet", ROWS)
    secret = Path("../secret.parquet").resolve()
    paths = [
        "../../secret.parquet",
        "%2E%2E/%2E%2E/secret.parquet",
        "..%2F..%2Fsecret.parquet",
        str(secret),
    ]
    paths += [secret.as_uri(), url]
    names = []
    for at, path in enumerate(paths):
        log.commit(f"data{at}", log.protocol(), SCHEMA, {"add": file | {"path": path}})
        own = log.add(f"sidecar{at}", "a.parquet", ROWS)
        log.checkpoint_with_sidecar(
            f"sidecar{at}", SCHEMA, own, "../../" * path.startswith((".", "%")) + path
        )
        names += [f"data{at}", f"sidecar{at}"]
    for at, path in enumerate(paths[-2:]):
        vector = log.deletion_vector([0]) | {
            "storageType": "p",
            "pathOrInlineDv": path,
            "offset": 1,
        }
        own = log.add(f"vector{at}", "a.parquet", ROWS) | {"deletionVector": vector}
        log.commit(f"vector{at}", log.protocol("deletionVectors"), SCHEMA, {"add": own})
        names.append(f"vector{at}")
    log.commit("linked_data", log.protocol(), SCHEMA, {"add": file})
    Path("linked_data/secret.parquet").symlink_to(secret)
    shutil.copytree("linked_data/_delta_log", "../log")
    Path("linked_log").mkdir()
    Path("linked_log/_delta_log").symlink_to(Path("../log").resolve())
    # A shallow clone names another table's files, which is fine within the source.
    shared = log.add("original", "a.parquet", ROWS) | {
        "path": Path("original/a.parquet").resolve().as_uri()
    }
    log.commit("clone", log.protocol(), SCHEMA, {"add": shared})
    refused = [
        Case(name, refusal=["inside the source's folder"])
        for name in [*names, "linked_data", "linked_log"]
    ]
    return [*refused, Case("clone", {"": log.select("clone")})]


if __name__ == "__main__":
    report(other_formats() + unsupported() + inconsistent() + outside(sys.argv[1]))
