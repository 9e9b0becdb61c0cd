"""One run: install, build, measure each chosen suite, and report."""

import signal
import sys
from collections.abc import Callable, Iterator

from . import comparison, docs_page, plot, tools
from .failure import Failure
from .options import PEER_SUITES, Options, parse
from .suites import (
    cluster,
    function,
    peers,
    protocols,
    registry,
    rules,
    scale,
    streams,
    tpch,
    workers,
)
from .testbed import Testbed, open_testbed

COMPARISONS: dict[str, Callable[[Testbed], list[comparison.Comparison]]] = {
    "rest": peers.rest,
    "graphql": peers.graphql,
    "mcp": peers.mcp,
    "files": peers.files,
    "scale": scale.comparisons,
    "function": function.comparisons,
    "rules": rules.comparisons,
}
REPORTS: dict[str, Callable[[Testbed], str]] = {
    "scale": scale.report,
    "function": function.report,
    "rules": rules.report,
    "streams": streams.report,
    "tpch": tpch.parquet,
    "mixed": tpch.mixed,
    "protocols": protocols.report,
    "growth": tpch.growth,
    "workers": workers.report,
    "registry": registry.report,
    "cluster": cluster.report,
}


def measure(options: Options) -> Iterator[tuple[str, str]]:
    """Yields the name and Markdown of each section. No server outlives its section."""
    if compared := [suite for suite in options.suites if suite in PEER_SUITES]:
        with open_testbed(options) as testbed:
            results = [
                result
                for suite in compared
                for result in comparison.measure(COMPARISONS[suite](testbed), options)
            ]
            markdown = peers.report(testbed, results)
        options.plot.write_text(plot.svg(results))
        print(f"The plot is {options.plot}", file=sys.stderr)
        yield "peers", markdown
    for suite in options.suites:
        if suite in REPORTS:
            with open_testbed(options) as testbed:
                yield suite, REPORTS[suite](testbed)


def wait_for_profiler(options: Options) -> None:
    with open_testbed(options) as testbed:
        for suite in options.suites:
            for each in COMPARISONS[suite](testbed) if suite in COMPARISONS else []:
                for contender in each.contenders:
                    command = contender.load.shell_command(options.seconds)
                    print(f"# {each.title}: {contender.name}\n{command}\n")
        for process in testbed.processes:
            print(f"# {process.name} is process {process.pid}")
        print("# Ctrl-C or SIGTERM ends them.", flush=True)
        signal.pause()


def main() -> None:
    options = parse()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    tools.install()
    if options.build:
        tools.build_release()
    if options.wait:
        wait_for_profiler(options)
        return
    for section, markdown in measure(options):
        print(f"## {section}\n\n{markdown}\n", flush=True)
        if options.write_docs:
            docs_page.rewrite(section, markdown, options)


try:
    main()
except Failure as failure:
    sys.exit(f"error: {failure}")
except KeyboardInterrupt:
    sys.exit(130)
