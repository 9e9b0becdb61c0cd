"""`in_process.py ENGINE FOLDER`: DuckDB or DataFusion, over a folder of Parquet files.

Each line of the input is a query, as a JSON string. Each line of the output is its
result and the seconds that it took to get it as Arrow, or its error.
"""

import json
import sys
import time
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import datafusion
import duckdb
import pyarrow

Run = Callable[[str], pyarrow.Table]


def open_duckdb(tables: list[Path]) -> Run:
    # Otherwise it downloads the extensions that a query needs.
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    extensions = files("duckdb_extension_tpch") / f"extensions/v{duckdb.__version__}"
    connection.load_extension(str(extensions / "tpch.duckdb_extension"))
    connection.execute("SET enable_progress_bar = false")
    for table in tables:
        connection.read_parquet(str(table)).create_view(table.stem)
    return lambda sql: connection.execute(sql).to_arrow_table()


def open_datafusion(tables: list[Path]) -> Run:
    context = datafusion.SessionContext()
    for table in tables:
        context.register_parquet(table.stem, table)
    return lambda sql: context.sql(sql).to_arrow_table()


def respond(run: Run, sql: str) -> dict[str, object]:
    start = time.perf_counter()
    try:
        table = run(sql)
    except Exception as error:  # noqa: BLE001 - DataFusion raises no narrower type.
        return {"error": str(error)}
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "rows": table.to_pylist()}


def main() -> None:
    _, engine, folder = sys.argv
    open_engine = {"duckdb": open_duckdb, "datafusion": open_datafusion}[engine]
    run = open_engine(sorted(Path(folder).glob("*.parquet")))
    for line in sys.stdin:
        print(json.dumps(respond(run, json.loads(line)), default=str), flush=True)


main()
