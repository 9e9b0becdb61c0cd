"""The plain SQL, straight to PostgreSQL: the limit for any server in front of it."""

import re
from collections.abc import Sequence

from .. import chinook, postgres
from ..failure import Failure
from ..process import output
from ..testbed import CONNECTIONS, Testbed
from ..workload import Workload
from . import Load, Sample, percentile

# Logging every transaction's latency would slow pgbench down.
SAMPLING_RATE = 0.1


class Pgbench(Load):
    def __init__(self, testbed: Testbed, workload: Workload) -> None:
        self._url = testbed.shared(chinook.database).url
        self._script = testbed.file(
            ".sql", f"{_random_key(workload.keys)}\n{workload.sql};\n"
        )
        self._log = self._script.with_suffix(".latency")

    def verify(self) -> None:
        """Its SQL is what the others are compared with."""

    def command(self, seconds: int) -> list[str]:
        return [
            str(postgres.program("pgbench")),
            "--no-vacuum",
            "--protocol=prepared",
            f"--client={CONNECTIONS}",
            f"--time={seconds}",
            f"--file={self._script}",
            self._url,
        ]

    def run(self, seconds: int) -> Sample:
        program, *arguments = self.command(seconds)
        log = ["--log", f"--log-prefix={self._log}", f"--sampling-rate={SAMPLING_RATE}"]
        printed = output([program, *log, *arguments])
        [file] = self._log.parent.glob(f"{self._log.name}.*")
        latencies = [float(line.split()[2]) for line in file.read_text().splitlines()]
        file.unlink()
        rate = re.search(r"tps = ([\d.]+)", printed)
        if not rate or not latencies:
            raise Failure(f"pgbench measured nothing:\n{printed}")
        return Sample(float(rate[1]), percentile(latencies, 0.99) / 1000)


def _random_key(keys: Sequence[int]) -> str:
    """Commands that set `key` to one of the ascending `keys`."""
    if keys[-1] - keys[0] + 1 == len(keys):
        return f"\\set key random({keys[0]}, {keys[-1]})"
    cases = " ".join(f"WHEN :n = {n} THEN {key}" for n, key in enumerate(keys, 1))
    return f"\\set n random(1, {len(keys)})\n\\set key CASE {cases} END"
