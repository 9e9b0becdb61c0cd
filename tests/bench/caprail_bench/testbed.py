"""The scratch folder and the servers of one section of a run, which end together."""

import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

from .options import Options
from .process import Command, Process

T = TypeVar("T")

# The connections of each load generator, and the size of each server's pool.
CONNECTIONS = 16


class Testbed:
    def __init__(self, options: Options, folder: Path, cleanup: ExitStack) -> None:
        self.options = options
        self.folder = folder
        self.cleanup = cleanup
        self.processes: list[Process] = []
        self._shared: dict[object, Any] = {}

    def shared(self, make: Callable[["Testbed"], T]) -> T:
        """What `make` gives, made when it is first asked for."""
        if make not in self._shared:
            self._shared[make] = make(self)
        return cast(T, self._shared[make])

    def file(self, suffix: str, text: str = "") -> Path:
        """A new file in the scratch folder."""
        descriptor, path = tempfile.mkstemp(suffix, dir=self.folder)
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
        return Path(path)

    def start(
        self,
        name: str,
        command: Command,
        environment: Mapping[str, str],
        user: int | None = None,
    ) -> Process:
        process = Process(name, command, self.file(".log"), environment, user)
        self.processes.append(process)
        self.cleanup.callback(process.stop)
        return process


@contextmanager
def open_testbed(options: Options) -> Iterator[Testbed]:
    with tempfile.TemporaryDirectory(prefix="caprail-bench-") as folder:
        # PostgreSQL may run as another user.
        os.chmod(folder, 0o711)
        with ExitStack() as cleanup:
            yield Testbed(options, Path(folder), cleanup)
