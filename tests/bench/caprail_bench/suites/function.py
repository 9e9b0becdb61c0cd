"""What a function costs as a `post` step: an Action with an echo, and without."""

from .. import chinook, comparison
from ..comparison import Comparison, Contender
from ..load.wrk import Wrk
from ..servers.caprail import Caprail, Spec
from ..target import Target
from ..testbed import Testbed
from ..workload import chosen

TARGET = Target("≥", 0.5)
ECHO = "export function handle(input: string): string { return input; }"
ACTIONS: dict[str, Spec] = {
    "echo": {"function": {"language": "assemblyscript", "source": ECHO}},
    "echoed": {
        "entity": {"name": "tracks"},
        "pipeline": {"post": [{"function": "echo"}]},
    },
}


def comparisons(testbed: Testbed) -> list[Comparison]:
    testbed.shared(chinook.database)
    server = Caprail(testbed, {"tracks": {"table": "track"}}, actions=ACTIONS)
    # The Action returns 503 until its function is compiled.
    server.process.wait_until(server.get("rest/v1/echoed?limit=1").fetch)
    return [
        Comparison(
            f"REST, {workload.title}",
            TARGET,
            Contender(
                "With the step", Wrk(testbed, server.rest(workload, "echoed"), workload)
            ),
            [Contender("Without", Wrk(testbed, server.rest(workload), workload))],
        )
        for workload in chosen(testbed, "row", "page")
    ]


def report(testbed: Testbed) -> str:
    return comparison.table(
        comparison.measure(comparisons(testbed), testbed.options), "Action"
    )
