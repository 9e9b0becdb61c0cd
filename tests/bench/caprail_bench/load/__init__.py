"""The load generators, and what they have in common."""

import shlex
from abc import ABC, abstractmethod
from dataclasses import dataclass


@dataclass(frozen=True)
class Sample:
    per_second: float
    p99_ms: float


class Load(ABC):
    @abstractmethod
    def verify(self) -> None:
        """Fails unless the responses hold the rows of plain SQL."""

    @abstractmethod
    def command(self, seconds: int) -> list[str]: ...

    @abstractmethod
    def run(self, seconds: int) -> Sample:
        """Fails if any one request does."""

    def shell_command(self, seconds: int) -> str:
        return shlex.join(self.command(seconds))


def percentile(values: list[float], fraction: float) -> float:
    return sorted(values)[int((len(values) - 1) * fraction)]
