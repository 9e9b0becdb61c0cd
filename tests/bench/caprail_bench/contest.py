"""Loads that do the same work, measured in turns."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from statistics import median

from . import markdown
from .failure import Failure
from .load import Load, Sample
from .options import Options
from .target import Target


@dataclass(frozen=True)
class Entrant:
    name: str
    load: Load
    warm_up_seconds: int = 1


@dataclass(frozen=True)
class Contest:
    """The target is the subject's throughput over that of the fastest rival."""

    title: str
    target: Target
    subject: Entrant
    rivals: list[Entrant]

    @property
    def entrants(self) -> list[Entrant]:
        return [self.subject, *self.rivals]


@dataclass(frozen=True)
class Score:
    name: str
    samples: list[Sample]

    @property
    def per_second(self) -> float:
        return median(sample.per_second for sample in self.samples)

    def cells(self) -> list[str]:
        rates = [sample.per_second for sample in self.samples]
        return [
            self.name,
            f"{self.per_second:,.0f}",
            f"{(max(rates) - min(rates)) / self.per_second:.0%}",
            f"{median(sample.p99_ms for sample in self.samples):.1f} ms",
        ]


@dataclass(frozen=True)
class Outcome:
    contest: Contest
    scores: list[Score]
    """The subject's comes first."""

    @property
    def ratio(self) -> float | None:
        """Turns are compared within a round, as a shared machine's speed drifts."""
        subject, *rivals = self.scores
        if not rivals:
            return None
        fastest = max(rivals, key=lambda rival: rival.per_second)
        pairs = zip(subject.samples, fastest.samples, strict=True)
        return median(ours.per_second / theirs.per_second for ours, theirs in pairs)


def hold(contests: list[Contest], options: Options) -> list[Outcome]:
    """Verifies and warms up every entrant, and then gives each a turn in each round."""
    turns = [
        (f"{contest.title}: {entrant.name}", entrant)
        for contest in contests
        for entrant in contest.entrants
    ]
    for label, entrant in turns:
        with _blaming(label):
            entrant.load.verify()
            entrant.load.run(entrant.warm_up_seconds)
    samples: dict[Entrant, list[Sample]] = {entrant: [] for _, entrant in turns}
    for number in range(1, options.rounds + 1):
        for label, entrant in turns:
            with _blaming(label):
                sample = entrant.load.run(options.seconds)
            samples[entrant].append(sample)
            progress = f"round {number}, {label}: {sample.per_second:,.0f}/s"
            print(progress, file=sys.stderr)
        # So that a machine that is slowing down favours nobody.
        turns.reverse()
    return [
        Outcome(contest, [Score(each.name, samples[each]) for each in contest.entrants])
        for contest in contests
    ]


def table(outcomes: list[Outcome], entrant_heading: str) -> str:
    rows = []
    for outcome in outcomes:
        contest, ratio = outcome.contest, outcome.ratio
        subject, *rivals = outcome.scores
        verdict = ["", ""]
        if ratio is not None:
            verdict = [f"{ratio:.2f} ×", contest.target.verdict(ratio)]
        rows.append([contest.title, *subject.cells(), *verdict])
        rows += [["", *rival.cells(), "", ""] for rival in rivals]
    figures = ["Requests/s", "Spread", "p99", "Ratio", "Target"]
    return markdown.table(["Work", entrant_heading, *figures], rows)


@contextmanager
def _blaming(label: str) -> Iterator[None]:
    try:
        yield
    except Failure as failure:
        raise Failure(f"{label}: {failure}") from failure
