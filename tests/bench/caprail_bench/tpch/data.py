"""TPC-H's tables, as Parquet files, in PostgreSQL and as Caprail's entities."""

import shutil
from collections.abc import Collection
from pathlib import Path

from .. import tools
from ..postgres import Postgres
from ..process import output
from ..servers.caprail import Spec
from ..servers.in_process import InProcess
from ..testbed import Testbed

KEYS = {
    "region": ["r_regionkey"],
    "nation": ["n_nationkey"],
    "supplier": ["s_suppkey"],
    "customer": ["c_custkey"],
    "part": ["p_partkey"],
    "partsupp": ["ps_partkey", "ps_suppkey"],
    "orders": ["o_orderkey"],
    "lineitem": ["l_orderkey", "l_linenumber"],
}
# The foreign keys that no primary key starts with.
INDEXES = [
    "nation (n_regionkey)",
    "supplier (s_nationkey)",
    "customer (c_nationkey)",
    "partsupp (ps_suppkey)",
    "orders (o_custkey)",
    "lineitem (l_partkey, l_suppkey)",
    "lineitem (l_suppkey)",
]
RELATIONS: dict[str, list[Spec]] = {
    "customer": [
        {"name": "nation", "entity": "nation", "join": {"c_nationkey": "n_nationkey"}}
    ],
    "orders": [
        {"name": "customer", "entity": "customer", "join": {"o_custkey": "c_custkey"}},
        {"name": "lines", "entity": "lineitem", "join": {"o_orderkey": "l_orderkey"}},
    ],
    "lineitem": [
        {"name": "order", "entity": "orders", "join": {"l_orderkey": "o_orderkey"}}
    ],
}


def files(scale: float) -> Path:
    """A folder with a file for each table. It is generated once, and kept."""
    version = tools.python_version("tpchgen-cli")
    folder = tools.CACHE / f"tpch-{version}" / f"{scale:g}"
    if not folder.exists():
        partial = folder.with_name("partial")
        shutil.rmtree(partial, ignore_errors=True)
        flags = [f"--scale-factor={scale:g}", f"--output-dir={partial}"]
        output([tools.PYTHON / "bin/tpchgen-cli", "parquet", *flags])
        partial.rename(folder)
    return folder


def database(testbed: Testbed, duckdb: InProcess) -> Postgres:
    """All the tables that `duckdb` reads, with an index on each key."""
    postgres = testbed.shared(Postgres)
    for table, key in KEYS.items():
        columns = ", ".join(
            f"{column['column_name']} {column['column_type']} NOT NULL"
            for column in duckdb.rows(f"DESCRIBE {table}")
        )
        csv = testbed.file(".csv")
        duckdb.rows(f"COPY {table} TO '{csv}' (HEADER false)")
        postgres.run(f"""
            CREATE TABLE {table} ({columns});
            \\copy {table} FROM '{csv}' (FORMAT csv)
            ALTER TABLE {table} ADD PRIMARY KEY ({", ".join(key)});
        """)
        csv.unlink()
    indexes = "".join(f"CREATE INDEX ON {index};" for index in INDEXES)
    postgres.run(f"{indexes} VACUUM ANALYZE; CHECKPOINT;")
    return postgres


def source(scale: float) -> Spec:
    return {"name": "files", "files": {"path": str(files(scale))}}


def entities(in_files: Collection[str] = KEYS) -> dict[str, Spec]:
    """The tables that are not in files are in PostgreSQL."""

    def entity(table: str) -> Spec:
        file = {"source": "files", "table": f"{table}.parquet", "key": KEYS[table]}
        place = file if table in in_files else {"table": table}
        return {**place, "relations": RELATIONS.get(table, [])}

    return {table: entity(table) for table in KEYS}
