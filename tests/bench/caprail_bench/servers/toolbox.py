"""MCP Toolbox for Databases, with one tool for each workload's plain SQL."""

import json
from typing import Any

from .. import chinook, endpoint, tools
from ..endpoint import Endpoint
from ..process import LOOPBACK, free_ports
from ..testbed import CONNECTIONS, Testbed
from ..workload import KEY, PAGE, ROW, Workload

NAME = f"MCP Toolbox {tools.python_version('toolbox-server')}"


class Toolbox:
    def __init__(self, testbed: Testbed) -> None:
        source = {
            "kind": "postgres",
            "host": LOOPBACK,
            "port": str(testbed.shared(chinook.database).port),
            "database": "postgres",
            "user": "postgres",
            "password": "unused",
            "queryParams": {"pool_max_conns": str(CONNECTIONS)},
        }
        config = {
            "sources": {"main": source},
            "tools": {"row": _tool(ROW), "page": _tool(PAGE)},
        }
        # The package's own command is a wrapper, whose memory is not the server's.
        [program] = tools.PYTHON.glob("lib/*/site-packages/toolbox_server/bin/toolbox")
        [self._port] = free_ports(1)
        command = [
            str(program),
            f"--config={testbed.file('.yaml', json.dumps(config, indent=2))}",
            f"--address={LOOPBACK}",
            f"--port={self._port}",
            "--log-level=ERROR",
            "--disable-reload",
            "--disable-version-check",
        ]
        testbed.start(NAME, command, {}).wait_until(lambda: self._call("row").fetch(1))

    def mcp(self, workload: Workload) -> Endpoint:
        return self._call(workload.name)

    def _call(self, tool: str) -> Endpoint:
        call = {"name": tool, "arguments": {"key": KEY}}
        return endpoint.mcp(self._port, "/mcp", {}, call, _rows)


def _tool(sql: str) -> dict[str, object]:
    return {
        "kind": "postgres-sql",
        "source": "main",
        "description": "Reads tracks",
        "parameters": [{"name": "key", "type": "integer", "description": "The key"}],
        "statement": " ".join(sql.replace(KEY, "$1").split()),
    }


def _rows(result: Any) -> Any:
    return [json.loads(part["text"], parse_float=str) for part in result["content"]]
