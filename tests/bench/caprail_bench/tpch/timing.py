"""Queries that are timed one at a time, in interleaved rounds."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from statistics import median

from .. import markdown
from ..failure import Failure
from ..target import Target

# A query that takes longer is not repeated.
SLOW_SECONDS = 10

Run = Callable[[], float]
"""Runs a query once, and gives its seconds."""


@dataclass
class Timing:
    samples: list[float] = field(default_factory=list)
    slow: bool = False
    failure: str | None = None

    @property
    def seconds(self) -> float:
        return median(self.samples)

    def take(self, run: Run, warm_up: bool) -> None:
        try:
            seconds = run()
        except Failure as failure:
            self.failure = " ".join(str(failure).split())[:300]
            return
        self.slow = seconds > SLOW_SECONDS
        if self.slow or not warm_up:
            self.samples.append(seconds)

    def __str__(self) -> str:
        if self.failure:
            return "**failed**"
        return f"{self.seconds * 1000:,.0f} ms{' (slow)' if self.slow else ''}"


Timings = dict[str, dict[str, Timing]]
"""By query, and then by contender."""


def measure(runs: Mapping[str, Mapping[str, Run]], rounds: int) -> Timings:
    """A query that fails is left out of later rounds, and the others go on."""
    timings = {query: {name: Timing() for name in runs[query]} for query in runs}
    for number in range(rounds + 1):
        for query, contenders in runs.items():
            # So that a machine that is slowing down favours nobody.
            for name in reversed(list(contenders)) if number % 2 else contenders:
                timing = timings[query][name]
                if not (timing.failure or timing.slow):
                    timing.take(contenders[name], warm_up=number == 0)
            if number:
                figures = ", ".join(f"{n} {t}" for n, t in timings[query].items())
                print(f"round {number}, {query}: {figures}", file=sys.stderr)
    return timings


def table(
    timings: Timings,
    ratio: tuple[str, str],
    *,
    each: Target | None = None,
    total: Target | None = None,
) -> str:
    """`ratio` names two contenders: the time of the first is divided by the second's."""

    def row(title: str, of: Mapping[str, Timing], target: Target | None) -> list[str]:
        cells = [title, *map(str, of.values())]
        above, below = (of[name] for name in ratio)
        if above.failure or below.failure:
            return [*cells, "", "**missed**" if target else ""]
        figure = above.seconds / below.seconds
        return [*cells, f"{figure:.2f} ×", target.describe(figure) if target else ""]

    names = list(next(iter(timings.values())))
    rows = [row(query, of, each) for query, of in timings.items()]
    if total:
        answered = [
            of for of in timings.values() if not any(it.failure for it in of.values())
        ]
        sums = {n: Timing([sum(of[n].seconds for of in answered)]) for n in names}
        if len(answered) == len(timings):
            rows.append(row(f"All {len(timings)}", sums, total))
        elif answered:
            title = f"The {len(answered)} that none failed"
            rows.append([*row(title, sums, None)[:-1], "**missed**"])
    text = markdown.table(["Query", *names, "Ratio", "Target"], rows)
    failures = [
        f"- {query}, {name}: `{timing.failure}`"
        for query, of in timings.items()
        for name, timing in of.items()
        if timing.failure
    ]
    return "\n".join([text, "", *failures]).strip()
