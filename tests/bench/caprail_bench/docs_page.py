"""Puts figures in docs/performance.md, each section between its two markers."""

import os
import re
from datetime import UTC, datetime
from pathlib import Path

from . import postgres, tools
from .failure import Failure
from .options import TPCH_SUITES, Options
from .process import output

PAGE = tools.ROOT / "docs/performance.md"
PLOT = "![Requests a second of Caprail and its peers, for each work](performance.svg)"


def rewrite(section: str, markdown: str, options: Options) -> None:
    begin, end = f"<!-- begin {section} -->", f"<!-- end {section} -->"
    before, _, rest = PAGE.read_text(encoding="utf-8").partition(begin)
    _, found, after = rest.partition(end)
    if not found:
        raise Failure(f"{PAGE} lacks {begin} or {end}")
    plot = [PLOT] if section == "peers" else []
    parts = [begin, *plot, markdown, _conditions(section, options), end]
    PAGE.write_text(before + "\n\n".join(parts) + after, encoding="utf-8")


def _conditions(section: str, options: Options) -> str:
    """Sections may come from different runs, so each says how it was measured."""
    text = f"Measured on {datetime.now(UTC):%Y-%m-%d}, on {_hardware()}."
    if section in ("registry", "cluster"):
        return text
    repeats = f"the median of {options.query_rounds} rounds"
    if section in TPCH_SUITES and section != "mixed":
        return f"{text}\nTPC-H at scale {options.tpch_scale:g}; {repeats}."
    version = output([postgres.program("postgres"), "--version"]).split()[2]
    if section == "mixed":
        scale = f"TPC-H at scale {options.mixed_scale:g}"
        return f"{text}\nPostgreSQL {version} with {scale}; {repeats}."
    if section == "streams":
        seconds = options.rounds * options.seconds
        return f"{text}\nPostgreSQL {version}; {seconds} s of writes for each row."
    data = "Chinook" if options.chinook else "made-up rows in Chinook's schema"
    rounds = f"{options.rounds} × {options.seconds} s for each row"
    return f"{text}\nPostgreSQL {version} with {data}; {rounds}."


def _hardware() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    cores = f"{len(os.sched_getaffinity(0))} cores"
    return f"{cores} ({model[1] if model else 'unknown model'}) with {memory:.0f} GiB"
