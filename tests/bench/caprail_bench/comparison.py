"""Loads that do the same work, measured in interleaved rounds."""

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
class Contender:
    name: str
    load: Load
    warm_up_seconds: int = 1


@dataclass(frozen=True)
class Comparison:
    """The target is the subject's throughput over that of the fastest baseline."""

    title: str
    target: Target
    subject: Contender
    baselines: list[Contender]

    @property
    def contenders(self) -> list[Contender]:
        return [self.subject, *self.baselines]


@dataclass(frozen=True)
class Measurement:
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
class Result:
    comparison: Comparison
    measurements: list[Measurement]
    """The subject's comes first."""

    @property
    def ratio(self) -> float | None:
        """Samples are compared within a round, as a shared machine's speed drifts."""
        subject, *baselines = self.measurements
        if not baselines:
            return None
        fastest = max(baselines, key=lambda baseline: baseline.per_second)
        pairs = zip(subject.samples, fastest.samples, strict=True)
        return median(ours.per_second / theirs.per_second for ours, theirs in pairs)


def measure(comparisons: list[Comparison], options: Options) -> list[Result]:
    """Verifies and warms up every contender, and then runs each once in each round."""
    schedule = [
        (f"{comparison.title}: {contender.name}", contender)
        for comparison in comparisons
        for contender in comparison.contenders
    ]
    for label, contender in schedule:
        with _labelled(label):
            contender.load.verify()
            contender.load.run(contender.warm_up_seconds)
    samples: dict[Contender, list[Sample]] = {
        contender: [] for _, contender in schedule
    }
    for number in range(1, options.rounds + 1):
        for label, contender in schedule:
            with _labelled(label):
                sample = contender.load.run(options.seconds)
            samples[contender].append(sample)
            progress = f"round {number}, {label}: {sample.per_second:,.0f}/s"
            print(progress, file=sys.stderr)
        # So that a machine that is slowing down favours nobody.
        schedule.reverse()
    return [
        Result(
            comparison,
            [Measurement(each.name, samples[each]) for each in comparison.contenders],
        )
        for comparison in comparisons
    ]


def table(results: list[Result], contender_heading: str) -> str:
    rows = []
    for result in results:
        comparison, ratio = result.comparison, result.ratio
        subject, *baselines = result.measurements
        against_target = ["", ""]
        if ratio is not None:
            against_target = [f"{ratio:.2f} ×", comparison.target.describe(ratio)]
        rows.append([comparison.title, *subject.cells(), *against_target])
        rows += [["", *baseline.cells(), "", ""] for baseline in baselines]
    figures = ["Requests/s", "Spread", "p99", "Ratio", "Target"]
    return markdown.table(["Work", contender_heading, *figures], rows)


@contextmanager
def _labelled(label: str) -> Iterator[None]:
    try:
        yield
    except Failure as failure:
        raise Failure(f"{label}: {failure}") from failure
