"""The data: Chinook in PostgreSQL, and its tracks as files."""

from pathlib import Path

from . import tools
from .failure import Failure
from .postgres import Postgres
from .process import output
from .testbed import Testbed

# The release's script whose names are in snake case.
SCRIPT = "Chinook_PostgreSql_SerialPKs.sql"
FORMATS = {"parquet": "Parquet", "csv": "CSV"}

CSV_TO_PARQUET = """
import sys
from pyarrow import csv, parquet
nulls = csv.ConvertOptions(strings_can_be_null=True, null_values=[""])
parquet.write_table(csv.read_csv(sys.argv[1], convert_options=nulls), sys.argv[2])
"""


def database(testbed: Testbed) -> Postgres:
    script = _script(testbed.options.chinook)
    postgres = testbed.shared(Postgres)
    postgres.run(f"{script}\nVACUUM ANALYZE;")
    return postgres


def files(testbed: Testbed) -> Path:
    """A folder with track.csv and track.parquet."""
    folder = testbed.folder / "files"
    folder.mkdir()
    copy = "COPY (TABLE track ORDER BY track_id) TO STDOUT (FORMAT csv, HEADER)"
    csv, parquet = folder / "track.csv", folder / "track.parquet"
    csv.write_text(testbed.shared(database).run(copy), encoding="utf-8")
    output([tools.PYTHON / "bin/python", "-c", CSV_TO_PARQUET, csv, parquet])
    return folder


def _script(folder: Path | None) -> str:
    if folder is None:
        return Path(__file__).with_suffix(".sql").read_text(encoding="utf-8")
    try:
        script = (folder / SCRIPT).read_text(encoding="utf-8-sig")
    except OSError as cause:
        raise Failure(f"--chinook needs a folder with {SCRIPT}: {cause}") from cause
    # What comes before the first table makes a database, and connects to it.
    _, first, rest = script.partition("CREATE TABLE")
    return first + rest
