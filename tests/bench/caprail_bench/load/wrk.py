"""HTTP load, from wrk."""

import json
import random
from collections.abc import Mapping
from pathlib import Path

from .. import chinook
from ..endpoint import Endpoint
from ..failure import Failure
from ..process import LOOPBACK, output
from ..rows import require_same
from ..testbed import CONNECTIONS, Testbed
from ..workload import KEY, Workload
from . import Load, Sample

VERIFIED_KEYS = 50


class Wrk(Load):
    def __init__(
        self,
        testbed: Testbed,
        endpoint: Endpoint,
        workload: Workload,
        cursors: Mapping[int, str] | None = None,
    ) -> None:
        """With `cursors`, a request has a key's cursor in place of the key."""
        self._postgres = testbed.shared(chinook.database)
        self._endpoint = endpoint
        self._work = workload
        self._cursors = cursors or {}
        keys = (
            endpoint.format_key(self._cursors.get(key, key)) for key in workload.keys
        )
        self._keys = testbed.file(".keys", "\n".join(keys))
        self._request = testbed.file(".http", endpoint.template())

    def verify(self) -> None:
        keys = self._work.keys
        keys = random.Random(0).sample(keys, min(len(keys), VERIFIED_KEYS))
        queries = [self._work.sql.replace(KEY, str(key)) for key in keys]
        for key, rows in zip(keys, self._postgres.rows(queries), strict=True):
            require_same(self._endpoint.fetch(self._cursors.get(key, key)), rows)

    def command(self, seconds: int) -> list[str]:
        endpoint = self._endpoint
        texts = [endpoint.required, endpoint.forbidden] if endpoint.required else []
        return [
            "wrk",
            "--threads=1",
            f"--connections={CONNECTIONS}",
            f"--duration={seconds}",
            "--timeout=10",
            f"--script={Path(__file__).with_suffix('.lua')}",
            f"http://{LOOPBACK}:{endpoint.port}",
            "--",
            str(self._request),
            str(self._keys),
            *texts,
        ]

    def run(self, seconds: int) -> Sample:
        printed = output(self.command(seconds))
        summary = json.loads(printed.splitlines()[-1])
        if summary["failed"] or not summary["requests"]:
            raise Failure(f"requests failed, or none completed:\n{printed}")
        per_second = summary["requests"] / summary["microseconds"] * 1e6
        return Sample(per_second, summary["p99_microseconds"] / 1000)
