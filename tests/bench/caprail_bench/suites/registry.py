"""The registry's search, as operator/benches/registry_search.rs times it."""

from .. import markdown, tools
from ..failure import Failure
from ..testbed import Testbed


def report(_: Testbed) -> str:
    return table(tools.cargo("bench", *tools.CARGO_PACKAGES, "--bench=registry_search"))


def table(printed: str) -> str:
    """Its first line has the two sizes, and each other: two times, a ratio, a query."""
    lines = [line.split(maxsplit=3) for line in printed.strip().splitlines()]
    if len(lines) < 2 or any(len(line) != 4 for line in lines):
        raise Failure(f"registry_search printed no table:\n{printed}")
    sizes = [f"{int(size):,} Capabilities" for size in lines[0][:2]]
    rows = [[f"`{query}`", a, b, f"{ratio} ×"] for a, b, ratio, query in lines[1:]]
    return markdown.table(["Query", *sizes, "Ratio"], rows)
