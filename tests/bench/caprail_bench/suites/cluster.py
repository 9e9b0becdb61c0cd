"""The operator on a real Kubernetes, as tests/cluster/measure reports it."""

from .. import tools
from ..process import output
from ..testbed import Testbed


def report(testbed: Testbed) -> str:
    command = [tools.ROOT / "tests/cluster/measure", testbed.options.caprail.parent]
    return output(command, cwd=tools.ROOT, show_errors=True).strip()
