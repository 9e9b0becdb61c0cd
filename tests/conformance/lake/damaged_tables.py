"""Writes copies of Parquet files and Delta tables into the current folder, each damaged at random.

The arguments are a seed and the number of copies of each.
"""

import random
import re
import shutil
import sys
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import delta_log as log
import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from cases import Case, report
from deltalake import DeltaTable, write_deltalake

ROWS = pa.Table.from_pylist(
    [
        {
            "id": n,
            "part": n % 2,
            "name": None if n % 5 == 0 else f"name {n % 3}",
            "price": Decimal(f"{n}{'0' * 34}.25"),
            "day": date(2020, 1, n),
            "at": datetime(2020, 1, 1, n),
            "items": [{"n": n, "on": True}] * (n % 3),
        }
        for n in range(1, 20)
    ]
)
TOKENS = [
    b"null",
    b"-1",
    b"0",
    b"1e99",
    b"9223372036854775807",
    b'""',
    b'"%"',
    b"[]",
    b"{}",
    b"true",
]


def originals() -> list[Path]:
    pq.write_table(
        ROWS, "plain.parquet", compression="none", use_deprecated_int96_timestamps=True
    )
    pq.write_table(
        ROWS,
        "packed.parquet",
        compression="zstd",
        data_page_version="2.0",
        row_group_size=7,
    )
    pl.DataFrame({"id": pl.Series([1, -2, None], dtype=pl.Int128)}).write_parquet(
        "wide.parquet"
    )
    duckdb.execute(
        """COPY (SELECT unnest(['{"a":[1,"x"]}', '{"b":2.5}', '3']::json[])::variant AS v, INTERVAL 1 MONTH AS i)
           TO 'variant.parquet' (COMPRESSION uncompressed)"""
    )
    write_deltalake(
        "delta",
        ROWS,
        partition_by=["part"],
        configuration={"delta.enableDeletionVectors": "true"},
    )
    first, second = log.actions("delta", "add")
    DeltaTable("delta").create_checkpoint()
    log.delete("delta", first, log.deletion_vector([1, 2]))
    log.delete("delta", second, log.deletion_vector([0], beside="delta"))
    write_deltalake(
        "mapped",
        ROWS,
        partition_by=["part"],
        configuration={"delta.columnMapping.mode": "name"},
    )
    return sorted(Path().iterdir())


def damage(file: Path, chance: random.Random) -> None:
    data = bytearray(file.read_bytes())
    at = chance.randrange(len(data))
    match chance.randrange(8):
        case 0:
            del data[at:]
        case 1:
            del data[at : at + chance.randint(1, 16)]
        case 2 | 3 | 4 | 5 if file.suffix == ".json":
            value = chance.choice(
                list(
                    re.finditer(
                        rb'(?<=:) ?(-?\d+|"[^"\\]*"|true|false|null)', bytes(data)
                    )
                )
            )
            data[value.start() : value.end()] = chance.choice(TOKENS)
        case 2 | 3:
            data[at] = chance.choice([0, 0x7F, 0x80, 0xFF])
        case _:
            data[at] ^= 1 << chance.randrange(8)
    file.write_bytes(data)


def copies(chance: random.Random, count: int) -> list[Case]:
    cases = []
    for original in originals():
        for number in range(count):
            copy = Path(f"{number}_{original}")
            if original.is_dir():
                shutil.copytree(original, copy)
                damage(
                    chance.choice(
                        sorted([*copy.glob("_delta_log/*"), *copy.glob("*.bin")])
                    ),
                    chance,
                )
            else:
                damage(Path(shutil.copy(original, copy)), chance)
            cases.append(Case(str(copy)))
    return [*cases, Case("delta", {"metrics=count()": '[{"count":16}]'})]


if __name__ == "__main__":
    report(copies(random.Random(int(sys.argv[1])), int(sys.argv[2])))
