"""Fills the current folder with a file or a table of each kind that `caprail init` knows."""

import gzip
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import write_deltalake
from openpyxl import Workbook

TEXTS = {
    "array.json": '[{"n": 4}]',
    "twins.csv": "n,n\n1,2\n",
    "spark.csv": 'n,t\n1,"a \\"b\\""\n',
    "inches.csv": 'n,t\n1,"Big" Joe\n',
    "bank.csv": "k,n\na,1\nb,2\nTotal,3\n",
    "years.csv": "d\n7/31/99\n",
    "days.csv": "d\n01/02/2024\n",
    "old.xls": "?",
    "token": "secret\n",
    "warehouse/shop/ice/metadata/v1.metadata.json": "{}",
    "hudi/.hoodie/hoodie.properties": "hoodie.table.name=hudi",
}

if __name__ == "__main__":
    for name, text in TEXTS.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    Path("packed.csv.gz").write_bytes(gzip.compress(b"n\n3\n"))
    Path("hive/day=mon").mkdir(parents=True)
    pq.write_table(pa.table({"n": [5]}), "hive/day=mon/000000_0")
    for number in [6, 7]:
        write_deltalake(
            "warehouse/shop/orders", pa.table({"n": [number]}), mode="overwrite"
        )
    workbook = Workbook()
    for name, rows in {
        "North": [["n"], [1]],
        "South-East": [["n"], [2]],
        "Twice": [[1], [2]],
    }.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save("book.xlsx")
