"""Reads an export with each tool that analysts use, and prints what each found, or null if it refused the file.

The arguments are the paths of the files, which end in .parquet or .arrows.
"""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from cases import spell


def with_pyarrow(path: str) -> pa.Table:
    return (
        pq.read_table(path)
        if path.endswith(".parquet")
        else pa.ipc.open_stream(Path(path).read_bytes()).read_all()
    )


def with_pandas(path: str) -> pa.Table:
    if path.endswith(".parquet"):
        return pa.table(pd.read_parquet(path, dtype_backend="pyarrow"))
    return pa.table(with_pyarrow(path).to_pandas(types_mapper=pd.ArrowDtype))


def with_polars(path: str) -> pa.Table:
    return (
        pl.read_parquet(path) if path.endswith(".parquet") else pl.read_ipc_stream(path)
    ).to_arrow()


def with_duckdb(path: str) -> pa.Table:
    rows = (
        duckdb.read_parquet(path)
        if path.endswith(".parquet")
        else duckdb.from_arrow(with_pyarrow(path))
    )
    return rows.to_arrow_table()


def attempt(read: Callable[[str], pa.Table], path: str) -> str | None:
    try:
        table = read(path)
    except (OSError, pa.ArrowException, pl.exceptions.PolarsError, duckdb.Error):
        return None
    return spell(table.to_pylist())


def found(path: str) -> dict[str, Any]:
    rows = [
        attempt(read, path)
        for read in (with_pyarrow, with_pandas, with_polars, with_duckdb)
    ]
    types = rows[0] and [
        str(field.type).replace("element:", "item:")
        for field in with_pyarrow(path).schema
    ]
    return {"rows": rows, "types": types}


if __name__ == "__main__":
    print(json.dumps([found(path) for path in sys.argv[1:]]))
