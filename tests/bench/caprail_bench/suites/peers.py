"""Caprail beside its peers. One Caprail process serves all four suites."""

from .. import chinook, comparison, markdown, postgres
from ..comparison import Comparison, Contender, Result
from ..load.pgbench import Pgbench
from ..load.wrk import Wrk
from ..servers import caprail, roapi, toolbox
from ..servers.caprail import Caprail, Spec
from ..servers.postgraphile import PostGraphile
from ..target import Target
from ..testbed import Testbed
from ..workload import chosen

REST = Target("≥", 0.5)
GRAPHQL = Target("≥", 3)
MCP = {"row": Target("≥", 1.5), "page": Target("≥", 2)}
FILES = Target("≥", 1.5)
MEMORY = Target("≤", 0.5)

# Node.js compiles what runs often, which takes it some seconds.
NODE_WARM_UP_SECONDS = 3


def rest(testbed: Testbed) -> list[Comparison]:
    server, comparisons = testbed.shared(_caprail), []
    for workload in chosen(testbed, "row", "page", "nested"):
        subject = Contender(caprail.NAME, Wrk(testbed, server.rest(workload), workload))
        baselines = []
        if "pgbench" in testbed.options.contenders:
            baselines.append(Contender("pgbench", Pgbench(testbed, workload)))
        comparisons.append(
            Comparison(f"REST, {workload.title}", REST, subject, baselines)
        )
    return comparisons


def graphql(testbed: Testbed) -> list[Comparison]:
    server, comparisons = testbed.shared(_caprail), []
    peers = [
        PostGraphile(testbed, version)
        for version in ("postgraphile4", "postgraphile5")
        if version in testbed.options.contenders
    ]
    for workload in chosen(testbed, "row", "page", "nested"):
        subject = Contender(
            caprail.NAME, Wrk(testbed, server.graphql(workload), workload)
        )
        baselines = [
            Contender(
                it.name,
                Wrk(testbed, it.graphql(workload), workload),
                NODE_WARM_UP_SECONDS,
            )
            for it in peers
        ]
        comparisons.append(
            Comparison(f"GraphQL, {workload.title}", GRAPHQL, subject, baselines)
        )
    return comparisons


def mcp(testbed: Testbed) -> list[Comparison]:
    server, comparisons = testbed.shared(_caprail), []
    for workload in chosen(testbed, "row", "page"):
        subject = Contender(caprail.NAME, Wrk(testbed, server.mcp(workload), workload))
        baselines = []
        if "toolbox" in testbed.options.contenders:
            call = testbed.shared(toolbox.Toolbox).mcp(workload)
            baselines.append(Contender(toolbox.NAME, Wrk(testbed, call, workload)))
        comparisons.append(
            Comparison(f"MCP, {workload.title}", MCP[workload.name], subject, baselines)
        )
    return comparisons


def files(testbed: Testbed) -> list[Comparison]:
    server, comparisons = testbed.shared(_caprail), []
    for kind, title in chinook.FORMATS.items():
        for workload in chosen(testbed, "row", "page"):
            subject = Contender(
                caprail.NAME, Wrk(testbed, server.rest(workload, kind), workload)
            )
            baselines = []
            if "roapi" in testbed.options.contenders:
                request = testbed.shared(roapi.Roapi).rest(workload, kind)
                baselines.append(Contender(roapi.NAME, Wrk(testbed, request, workload)))
            comparisons.append(
                Comparison(f"{title}, {workload.title}", FILES, subject, baselines)
            )
    return comparisons


def report(testbed: Testbed, results: list[Result]) -> str:
    servers = (each for each in testbed.processes if each.name != postgres.NAME)
    peaks = {server.name: server.peak_mib() for server in servers}
    rows = {name: [name, f"{peak:.0f} MiB", "", ""] for name, peak in peaks.items()}
    if toolbox.NAME in peaks:
        ratio = peaks[caprail.NAME] / peaks[toolbox.NAME]
        rows[caprail.NAME][2:] = [f"{ratio:.2f} ×", MEMORY.describe(ratio)]
    header = ["Server", "Peak memory", "Ratio to Toolbox", "Target"]
    memory = markdown.table(header, rows.values())
    return f"{comparison.table(results, 'Server')}\n\n{memory}"


def _caprail(testbed: Testbed) -> Caprail:
    testbed.shared(chinook.database)
    entities: dict[str, Spec] = {
        "artists": {"table": "artist", "relations": [_children("albums", "artist_id")]},
        "albums": {"table": "album", "relations": [_children("tracks", "album_id")]},
        "tracks": {"table": "track"},
    }
    if "files" not in testbed.options.suites:
        return Caprail(testbed, entities)
    for kind in chinook.FORMATS:
        table = f"track.{kind}"
        entities[kind] = {"source": "files", "table": table, "key": ["track_id"]}
    folder = {"name": "files", "files": {"path": str(testbed.shared(chinook.files))}}
    return Caprail(testbed, entities, sources=[folder])


def _children(entity: str, column: str) -> Spec:
    return {"name": entity, "entity": entity, "join": {column: column}}
