"""Reads Delta tables with deltalake, and commits what it can read but not write, as the Delta protocol describes it."""

import base64
import json
import struct
import uuid
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from cases import spell
from deltalake import DeltaTable, QueryBuilder
from pyroaring import BitMap64

Action = dict[str, Any]

Z85 = bytes.maketrans(
    b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~",
    b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#",
)


def select(table: str, sql: str = "SELECT * FROM t ORDER BY id") -> str:
    rows = pa.table(
        QueryBuilder().register("t", DeltaTable(table)).execute(sql).read_all()
    )
    return spell(rows.to_pylist(maps_as_pydicts="strict"))


def actions(table: str, kind: str) -> list[Action]:
    commits = sorted(Path(table, "_delta_log").glob("*.json"))
    lines = (
        json.loads(line)
        for commit in commits
        for line in commit.read_text().splitlines()
    )
    return [line[kind] for line in lines if kind in line]


def commit(table: str, *lines: Action) -> None:
    log = Path(table, "_delta_log")
    log.mkdir(parents=True, exist_ok=True)
    version = max((int(file.stem) + 1 for file in log.glob("*.json")), default=0)
    (log / f"{version:020}.json").write_text(
        "".join(json.dumps(line) + "\n" for line in lines)
    )


def protocol(*features: str) -> Action:
    named = {"readerFeatures": features, "writerFeatures": features}
    return {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **named}}


def metadata(**types: Any) -> Action:
    fields = [
        {"name": name, "type": kind, "nullable": True, "metadata": {}}
        for name, kind in types.items()
    ]
    schema = json.dumps({"type": "struct", "fields": fields})
    storage = {
        "format": {"provider": "parquet", "options": {}},
        "partitionColumns": [],
        "configuration": {},
    }
    return {
        "metaData": {"id": str(uuid.UUID(int=1)), "schemaString": schema, **storage}
    }


def add(table: str, name: str, rows: pa.Table, **options: Any) -> Action:
    """Writes a data file, and returns the body of the action that adds it."""
    path = Path(table, name)
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(rows, path, **options)
    stats = json.dumps({"numRecords": len(rows)})
    size = {"size": path.stat().st_size, "modificationTime": 0, "stats": stats}
    return {"path": name, "partitionValues": {}, "dataChange": True, **size}


def z85(data: bytes) -> str:
    return base64.b85encode(data, pad=True).translate(Z85).decode()


def deletion_vector(rows: Iterable[int], beside: str | None = None) -> Action:
    """Inline, or in a file of the table `beside`."""
    bitmap = BitMap64(rows)
    data = struct.pack("<I", 1681511377) + bitmap.serialize()
    size = {"sizeInBytes": len(data), "cardinality": len(bitmap)}
    if beside is None:
        return {"storageType": "i", "pathOrInlineDv": z85(data), **size}
    name = uuid.UUID(int=zlib.crc32(data))
    framed = (
        b"\x01"
        + struct.pack(">I", len(data))
        + data
        + struct.pack(">I", zlib.crc32(data))
    )
    Path(beside, f"deletion_vector_{name}.bin").write_bytes(framed)
    return {"storageType": "u", "pathOrInlineDv": z85(name.bytes), "offset": 1, **size}


def delete(table: str, file: Action, vector: Action) -> Action:
    """Commits a file's new deletion vector, and returns the file as it then is."""
    replaced = file | {"deletionVector": vector}
    commit(table, {"remove": file | {"deletionTimestamp": 1}}, {"add": replaced})
    return replaced


def split_checkpoint(table: str) -> None:
    """Turns the table's checkpoint into one of two parts, and removes the commits before it."""
    (whole,) = Path(table, "_delta_log").glob("*.checkpoint.parquet")
    rows, version = pq.read_table(whole), whole.name[:20]
    for number, part in enumerate([rows[:3], rows[3:]], start=1):
        pq.write_table(
            part, whole.with_name(f"{version}.checkpoint.{number:010}.{2:010}.parquet")
        )
    whole.with_name("_last_checkpoint").write_text(
        json.dumps({"version": int(version), "size": len(rows), "parts": 2})
    )
    whole.unlink()
    for earlier in range(int(version)):
        whole.with_name(f"{earlier:020}.json").unlink()


def checkpoint_with_sidecar(
    table: str, schema: Action, file: Action, sidecar: str
) -> None:
    """Makes a table of one V2 checkpoint. `sidecar` is the path that it gives for `_sidecars/files.parquet`."""
    path = Path(table, "_delta_log/_sidecars/files.parquet")
    path.parent.mkdir(parents=True)
    members = pa.array([file | {"partitionValues": None}]).type
    text_map = pa.map_(pa.string(), pa.string())
    kind = pa.struct(
        [
            it.with_type(text_map) if it.name == "partitionValues" else it
            for it in members
        ]
    )
    pq.write_table(
        pa.table({"add": pa.array([file | {"partitionValues": []}], kind)}), path
    )
    part = {
        "sidecar": {
            "path": sidecar,
            "sizeInBytes": path.stat().st_size,
            "modificationTime": 0,
        }
    }
    lines = [
        {"checkpointMetadata": {"version": 0}},
        protocol("v2Checkpoint"),
        schema,
        part,
    ]
    checkpoint = Path(table, f"_delta_log/{0:020}.checkpoint.{uuid.UUID(int=2)}.json")
    checkpoint.write_text("".join(json.dumps(line) + "\n" for line in lines))
    Path(table, f"_delta_log/{0:020}.json").write_text('{"commitInfo":{}}\n')
