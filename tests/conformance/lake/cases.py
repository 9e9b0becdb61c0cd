"""What a script that writes tables prints: for each, the answers that are due, or the words of its refusal."""

import base64
import json
from dataclasses import asdict, dataclass, field
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any


@dataclass
class Case:
    table: str
    # The rows for each query string, as the exact text of their JSON.
    answers: dict[str, str] = field(default_factory=dict)
    refusal: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)


def spell(value: Any) -> str:
    """JSON as Caprail writes it, with every digit."""
    match value:
        case dict():
            return (
                "{"
                + ",".join(
                    f"{spell(str(name))}:{spell(member)}"
                    for name, member in value.items()
                )
                + "}"
            )
        case list():
            return "[" + ",".join(map(spell, value)) + "]"
        case Decimal():
            return f"{value:f}"
        case datetime():
            instant = (
                value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value
            )
            digits = (
                "microseconds"
                if value.microsecond % 1000
                else "milliseconds"
                if value.microsecond
                else "seconds"
            )
            return spell(instant.isoformat(timespec=digits) + "Z")
        case date():
            return spell(value.isoformat())
        case bytes():
            return spell(base64.b64encode(value).decode())
        case _:
            return json.dumps(value, ensure_ascii=False)


def report(cases: list[Case]) -> None:
    print(json.dumps([asdict(case) for case in cases]))
