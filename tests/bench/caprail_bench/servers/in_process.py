"""DuckDB and stock DataFusion, each as a library in a Python process of its own."""

import json
import subprocess
from pathlib import Path
from typing import Any, Literal

from .. import tools
from ..failure import Failure
from ..rows import Row
from ..testbed import Testbed

DUCKDB = f"DuckDB {tools.python_version('duckdb')}"
DATAFUSION = f"DataFusion {tools.python_version('datafusion')}"


class InProcess:
    def __init__(
        self, testbed: Testbed, engine: Literal["duckdb", "datafusion"], folder: Path
    ) -> None:
        """Each Parquet file of `folder` is a table."""
        self._engine = engine
        program = tools.BENCH / "peers/in_process.py"
        self._child = subprocess.Popen(
            [tools.PYTHON / "bin/python", program, engine, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=testbed.folder,
            encoding="utf-8",
        )
        testbed.cleanup.callback(self._child.wait)
        testbed.cleanup.callback(self._child.kill)

    def rows(self, sql: str) -> list[Row]:
        """Decimals and dates are text."""
        return list(self._ask(sql)["rows"])

    def seconds(self, sql: str) -> float:
        return float(self._ask(sql)["seconds"])

    def _ask(self, sql: str) -> Any:
        assert self._child.stdin and self._child.stdout
        try:
            print(json.dumps(sql), file=self._child.stdin, flush=True)
            response = json.loads(self._child.stdout.readline())
        except (OSError, ValueError) as cause:
            raise Failure(f"{self._engine} has ended") from cause
        if "error" in response:
            raise Failure(response["error"])
        return response
