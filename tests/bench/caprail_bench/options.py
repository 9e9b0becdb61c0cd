"""The command line."""

import argparse
from dataclasses import dataclass
from pathlib import Path

from . import tools

PEER_SUITES = ["rest", "graphql", "mcp", "files"]
TPCH_SUITES = ["tpch", "mixed", "protocols", "growth", "workers"]
DEFAULT_SUITES = [
    *PEER_SUITES,
    "scale",
    "function",
    "rules",
    "streams",
    *TPCH_SUITES,
    "registry",
]
SUITES = [*DEFAULT_SUITES, "cluster"]
CONTENDERS = [
    "caprail",
    "pgbench",
    "postgraphile4",
    "postgraphile5",
    "postgrest",
    "toolbox",
    "roapi",
]
WORKLOADS = ["row", "page", "nested"]


@dataclass(frozen=True)
class Options:
    suites: list[str]
    contenders: list[str]
    workloads: list[str]
    seconds: int
    rounds: int
    subscribers: int
    table_rows: int
    tpch_scale: float
    mixed_scale: float
    query_rounds: int
    chinook: Path | None
    caprail: Path
    build: bool
    wait: bool
    write_docs: bool

    @property
    def plot(self) -> Path:
        folder = tools.ROOT / "docs" if self.write_docs else tools.CACHE
        return folder / "performance.svg"


def parse() -> Options:
    parser = _parser()
    given = parser.parse_args()
    contenders = given.contenders or (
        ["caprail", "pgbench"] if given.wait else CONTENDERS
    )
    compared = set(given.suites) & set(PEER_SUITES)
    whole = (set(contenders), set(given.works)) == (set(CONTENDERS), set(WORKLOADS))
    if given.write_docs and not (whole and compared in (set(), set(PEER_SUITES))):
        parser.error(
            "--write-docs replaces whole tables, so it needs every contender and "
            f"workload, and all or none of {', '.join(PEER_SUITES)}"
        )
    if "caprail" not in contenders:
        parser.error("--contenders must include caprail")
    if given.caprail and not given.caprail.is_file():
        parser.error(f"--caprail: {given.caprail} is not a file")
    if given.table_rows < 1000:
        parser.error("--table-rows must be at least 1000")
    return Options(
        suites=[suite for suite in SUITES if suite in given.suites],
        contenders=contenders,
        workloads=given.works,
        seconds=given.seconds,
        rounds=given.rounds,
        subscribers=given.subscribers,
        table_rows=given.table_rows,
        tpch_scale=given.tpch_scale,
        mixed_scale=given.mixed_scale,
        query_rounds=given.query_rounds,
        chinook=given.chinook,
        caprail=(given.caprail or tools.release_folder() / "caprail").absolute(),
        build=given.caprail is None,
        wait=given.wait,
        write_docs=given.write_docs,
    )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tests/bench/run",
        description="Measures Caprail beside its peers, and prints Markdown tables.",
    )

    def some_of(flag: str, names: list[str], default: list[str] | None) -> None:
        parser.add_argument(
            flag,
            nargs="+",
            choices=names,
            default=default,
            metavar="NAME",
            help=f"some of: {' '.join(names)}",
        )

    def number(flag: str, default: int, meaning: str) -> None:
        text = f"{meaning} (default: {default})"
        parser.add_argument(flag, type=count, default=default, metavar="N", help=text)

    def scale(flag: str, default: float, suites: str) -> None:
        text = f"TPC-H's scale factor in {suites} (default: {default})"
        parser.add_argument(flag, type=factor, default=default, metavar="F", help=text)

    some_of("--suites", SUITES, DEFAULT_SUITES)
    some_of("--contenders", CONTENDERS, None)
    some_of("--works", WORKLOADS, WORKLOADS)
    number("--seconds", 3, "the length of one measurement")
    number("--rounds", 5, "how often each is repeated")
    number("--subscribers", 5_000, "the subscribers of the suite streams")
    number("--table-rows", 100_000, "the smaller table of the suite scale")
    scale("--tpch-scale", 1, "the suites tpch, protocols, growth and workers")
    scale("--mixed-scale", 0.1, "the suite mixed")
    number("--query-rounds", 3, "how often those five suites repeat each query")
    parser.add_argument(
        "--chinook",
        type=Path,
        metavar="DIR",
        help="a folder with Chinook's script for PostgreSQL (default: made-up rows)",
    )
    parser.add_argument(
        "--caprail",
        type=Path,
        metavar="PATH",
        help="a ready binary, in place of a release build",
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument(
        "--wait",
        action="store_true",
        help="start the servers, print the load commands, and wait for Ctrl-C",
    )
    mode.add_argument(
        "--write-docs",
        action="store_true",
        help="put the figures of the chosen suites in docs/performance.md",
    )
    return parser


def count(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def factor(text: str) -> float:
    """Below 0.01, the generator repeats keys of partsupp."""
    if not 0.01 <= float(text) <= 100_000:
        raise ValueError(text)
    return float(text)
