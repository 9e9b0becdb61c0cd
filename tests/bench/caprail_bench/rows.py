"""Compares a response's rows with those of plain SQL."""

from itertools import zip_longest
from typing import Any

from .failure import Failure

Row = dict[str, Any]


def require_same(actual: Row | list[Row] | None, expected: list[Row]) -> None:
    """The same values, in the same order of rows, once nested rows are joined."""
    if not expected:
        raise Failure("plain SQL finds no rows")
    rows = [actual] if isinstance(actual, dict) else actual or []
    flat = [joined for row in rows for joined in _joined(row, "")]
    pairs = zip_longest(map(_texts, flat), map(_texts, expected))
    for number, (got, wanted) in enumerate(pairs, 1):
        if got != wanted:
            raise Failure(f"row {number} is {got}, and plain SQL gives {wanted}")


def _joined(row: Row, prefix: str) -> list[Row]:
    """A row and its children as a left join gives them, under dotted names."""
    joined: list[Row] = [{}]
    for name, value in row.items():
        if isinstance(value, list):
            path = f"{prefix}{name}."
            parts = [part for child in value for part in _joined(child, path)]
        else:
            parts = [{prefix + name: value}]
        joined = [left | right for left in joined for right in parts or [{}]]
    return joined


def _texts(row: Row) -> dict[str, str]:
    """PostGraphile sends decimals as strings, and ROAPI leaves nulls out."""
    return {name: str(value) for name, value in row.items() if value is not None}
