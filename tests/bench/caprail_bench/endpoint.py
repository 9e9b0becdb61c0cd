"""A request with a placeholder for a key, and how its response is read."""

import http.client
import json
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from .failure import Failure
from .process import LOOPBACK
from .workload import KEY

# A key in a body is padded with spaces, so that Content-Length is the same for all.
KEY_WIDTH = 8


@dataclass(frozen=True)
class Endpoint:
    port: int
    path: str
    rows: Callable[[Any], Any]
    """Finds the rows in a parsed response."""
    headers: Mapping[str, str] = field(default_factory=dict)
    body: str = ""
    # For protocols that report errors under the status 200: text that every good
    # response has, and text that none has.
    required: str = ""
    forbidden: str = ""

    def template(self) -> str:
        """The request as it goes on the wire, with KEY where `format_key(key)` goes."""
        headers = {"Host": f"{LOOPBACK}:{self.port}", **self.headers}
        if self.body:
            headers["Content-Type"] = "application/json"
            headers["Content-Length"] = str(
                len(self.body.replace(KEY, self.format_key(0)))
            )
        lines = [f"{'POST' if self.body else 'GET'} {self.path} HTTP/1.1"]
        lines += [f"{name}: {value}" for name, value in headers.items()]
        return "\r\n".join([*lines, "", self.body])

    def format_key(self, key: int | str) -> str:
        return str(key).ljust(KEY_WIDTH if self.body else 0)

    @contextmanager
    def open(self, key: int | str = "") -> Iterator[http.client.HTTPResponse]:
        """Sends the bytes that wrk sends, and requires the status 200."""
        try:
            with socket.create_connection((LOOPBACK, self.port), 60) as connection:
                request = self.template().replace(KEY, self.format_key(key))
                connection.sendall(request.encode())
                with http.client.HTTPResponse(connection) as response:
                    response.begin()
                    if response.status != 200:
                        raise Failure(
                            f"{self.path}: {response.status} {response.read()!r}"
                        )
                    yield response
        except (OSError, http.client.HTTPException) as cause:
            raise Failure(f"{self.path}: {cause!r}") from cause

    def fetch(self, key: int | str = "") -> Any:
        with self.open(key) as response:
            text = response.read().decode()
        if self.required not in text or (self.forbidden and self.forbidden in text):
            raise Failure(f"{self.path}: {text}")
        return self.rows(json.loads(text, parse_float=str))

    def as_ndjson(self) -> "Endpoint":
        return replace(self, headers={**self.headers, "Accept": "application/x-ndjson"})

    def export(self) -> list[Any]:
        """All the rows of a REST list."""
        with self.as_ndjson().open() as response:
            lines = response.read().splitlines()
        return list(json.loads(b"[%s]" % b",".join(lines), parse_float=str))


def graphql(port: int, path: str, headers: Mapping[str, str], query: str) -> Endpoint:
    """`query` has one root field, and may have the variable `$key`."""
    variables = {"key": KEY} if "$key" in query else {}
    return Endpoint(
        port,
        path,
        lambda response: next(iter(response["data"].values())),
        headers,
        _json({"query": " ".join(query.split()), "variables": variables}),
        required='"data"',
        forbidden='"errors"',
    )


def mcp(
    port: int,
    path: str,
    headers: Mapping[str, str],
    call: Mapping[str, object],
    rows: Callable[[Any], Any],
) -> Endpoint:
    """`rows` finds the rows in the result of the tool's `call`."""
    return Endpoint(
        port,
        path,
        lambda response: rows(response["result"]),
        {
            **headers,
            "Accept": "application/json, text/event-stream",
            "MCP-Protocol-Version": "2025-11-25",
        },
        _json({"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": call}),
        required='"result"',
        forbidden='Error":true',
    )


def _json(body: Mapping[str, object]) -> str:
    """JSON in which the key is a number."""
    return json.dumps(body).replace(f'"{KEY}"', KEY)
