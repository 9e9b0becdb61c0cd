"""A bound on a figure."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Target:
    side: Literal["≥", "≤"]
    bound: float
    unit: str = "×"

    def met_by(self, figure: float) -> bool:
        return figure >= self.bound if self.side == "≥" else figure <= self.bound

    def describe(self, figure: float) -> str:
        word = "met" if self.met_by(figure) else "**missed**"
        return f"{self.side} {self.bound:g} {self.unit}: {word}"
