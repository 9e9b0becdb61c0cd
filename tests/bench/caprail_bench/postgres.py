"""A PostgreSQL of the run's own, on loopback, with its default settings."""

import json
import os
import shutil
from pathlib import Path

from .failure import Failure
from .process import LOOPBACK, free_ports, output
from .rows import Row
from .testbed import Testbed

NAME = "PostgreSQL"
NOBODY = 65534


def program(name: str) -> Path:
    """Debian keeps the server's programs off the PATH."""
    if packaged := sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}")):
        return packaged[-1]
    if found := shutil.which(name):
        return Path(found)
    raise Failure(f"{name} is not installed; it comes with PostgreSQL")


class Postgres:
    def __init__(self, testbed: Testbed) -> None:
        # It refuses to run as root.
        user = NOBODY if os.geteuid() == 0 else None
        data = testbed.folder / "postgres"
        data.mkdir(0o700)
        if user:
            os.chown(data, user, user)
        initdb = ["--no-sync", "--auth=trust", "--username=postgres"]
        initdb += ["--encoding=UTF8", "--locale=C.UTF-8"]
        output([program("initdb"), *initdb, data], cwd=data, user=user)

        [self.port] = free_ports(1)
        self.url = f"postgres://postgres@{LOOPBACK}:{self.port}/postgres"
        flags = [f"--listen_addresses={LOOPBACK}", f"--port={self.port}"]
        flags += ["--unix_socket_directories=", "--max_connections=200"]
        server = testbed.start(
            NAME, [program("postgres"), "-D", data, *flags], {}, user
        )
        server.wait_until(lambda: self.run("SELECT 1"))

    def psql(self) -> list[str]:
        """A client that runs its standard input, and stops at the first error."""
        flags = ["--no-psqlrc", "--quiet", "--tuples-only", "--no-align"]
        url = f"{self.url}?client_encoding=UTF8"
        return [str(program("psql")), *flags, "--set=ON_ERROR_STOP=1", url]

    def run(self, sql: str) -> str:
        return output(self.psql(), stdin=sql)

    def integers(self, query: str) -> list[int]:
        return [int(line) for line in self.run(query).split()]

    def seconds(self, query: str) -> float:
        """As psql times it. Planning it once before fills the new session's caches."""
        script = f"""
            SET statement_timeout = '30s';
            \\o /dev/null
            EXPLAIN {query};
            \\timing on
            {query};
        """
        _, milliseconds, *_ = self.run(script).split()
        return float(milliseconds.replace(",", ".")) / 1000

    def rows(self, queries: list[str]) -> list[list[Row]]:
        """The rows of each query."""
        script = "".join(
            f"SELECT to_json(array(SELECT to_json(q) FROM ({query}) q));\n"
            for query in queries
        )
        lines = self.run(script).removesuffix("\n").split("\n")
        return [json.loads(line, parse_float=str) for line in lines]
