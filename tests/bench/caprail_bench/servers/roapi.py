"""ROAPI, with the tracks' files as tables in memory."""

from .. import chinook, tools
from ..endpoint import Endpoint
from ..process import LOOPBACK, free_ports
from ..testbed import Testbed
from ..workload import KEY, PAGE_ROWS, Workload

NAME = f"ROAPI {tools.python_version('roapi')}"
QUERIES = {
    "row": f"filter%5Btrack_id%5D={KEY}",
    "page": f"filter%5Bgenre_id%5D={KEY}&sort=track_id&limit={PAGE_ROWS}",
}


class Roapi:
    def __init__(self, testbed: Testbed) -> None:
        folder = testbed.shared(chinook.files)
        self._port, postgres_port, flight_port = free_ports(3)
        command = [
            str(tools.PYTHON / "bin/roapi"),
            f"--addr-http={LOOPBACK}:{self._port}",
            f"--addr-postgres={LOOPBACK}:{postgres_port}",
            f"--addr-flight-sql={LOOPBACK}:{flight_port}",
            *(f"--table={kind}={folder}/track.{kind}" for kind in chinook.FORMATS),
        ]
        process = testbed.start(NAME, command, {"RUST_LOG": "error"})
        process.wait_until(self._get("csv?limit=1").fetch)

    def rest(self, workload: Workload, table: str) -> Endpoint:
        return self._get(f"{table}?{QUERIES[workload.name]}")

    def _get(self, path: str) -> Endpoint:
        return Endpoint(self._port, f"/api/tables/{path}", lambda rows: rows)
