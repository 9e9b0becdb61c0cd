"""Other programs: those that run to their end, and servers."""

import os
import re
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from .failure import Failure

LOOPBACK = "127.0.0.1"
START_SECONDS = 180

Command = Sequence[str | Path]


def output(
    command: Command,
    *,
    stdin: str = "",
    cwd: Path | None = None,
    user: int | None = None,
    show_errors: bool = False,
) -> str:
    """Runs a command to its end, and gives its standard output."""
    try:
        ended = subprocess.run(
            command,
            input=stdin,
            stdout=subprocess.PIPE,
            stderr=None if show_errors else subprocess.PIPE,
            cwd=cwd,
            user=user,
            encoding="utf-8",
            check=False,
        )
    except OSError as cause:
        raise Failure(f"{command[0]} did not start: {cause}") from cause
    if ended.returncode != 0:
        printed = ended.stdout + (ended.stderr or "")
        raise Failure(f"{command[0]} exited with {ended.returncode}:\n{printed}")
    return ended.stdout


def free_ports(count: int) -> list[int]:
    sockets = [socket.create_server((LOOPBACK, 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


class Process:
    """A server, with its output in a file."""

    def __init__(
        self,
        name: str,
        command: Command,
        log: Path,
        environment: Mapping[str, str],
        user: int | None,
    ) -> None:
        self.name = name
        self._log = log
        with log.open("w") as file:
            self._child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                cwd=log.parent,
                env={**os.environ, **environment},
                user=user,
            )
        self.pid = self._child.pid

    @property
    def running(self) -> bool:
        return self._child.poll() is None

    def wait_until(self, probe: Callable[[], object]) -> None:
        """Returns once `probe` no longer raises a Failure."""
        deadline = time.monotonic() + START_SECONDS
        while True:
            try:
                probe()
                return
            except Failure as failure:
                if not self.running or time.monotonic() > deadline:
                    log = self._log.read_text()[-4000:]
                    raise Failure(
                        f"{self.name} did not come up: {failure}\n{log}"
                    ) from failure
            time.sleep(0.2)

    def peak_mib(self) -> float:
        """The most resident memory that it has had since it started."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        if peak := re.search(r"VmHWM:\s*(\d+) kB", status):
            return int(peak[1]) / 1024
        raise Failure(f"{self.name} has ended:\n{self._log.read_text()[-4000:]}")

    def stop(self) -> None:
        # On SIGTERM, PostgreSQL would wait for its clients.
        self._child.send_signal(signal.SIGINT)
        try:
            self._child.wait(5)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()
