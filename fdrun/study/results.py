"""A finished study."""

from collections.abc import Callable, Iterator
from dataclasses import field
from typing import Any

from fdrun.config.experiment import Experiment, Variant
from fdrun.immutable import immutable
from fdrun.study.records import Field, Run, Summary, Verdict, to_json
from fdrun.version import FORMAT


@immutable
class Series:
    """One method's runs at one point of the sweep, from coarse to fine."""

    variant: Variant
    runs: list[Run]
    summary: Summary
    field: Callable[[int], Field] = field(repr=False)
    """The solution at a rung whose run succeeded."""

    @property
    def finest(self) -> Run | None:
        """The finest run that succeeded."""
        return next((run for run in reversed(self.runs) if run.status == "ok"), None)


@immutable
class Study:
    experiment: Experiment
    series: list[Series]
    """By point of the sweep, then by method."""
    verdicts: list[Verdict]
    warnings: list[str]

    @property
    def runs(self) -> list[Run]:
        return [run for series in self.series for run in series.runs]

    @property
    def ok(self) -> bool:
        """Whether every run succeeded and every expectation was met."""
        return all(run.status == "ok" for run in self.runs) and all(v.met for v in self.verdicts)

    def by_variant(self) -> Iterator[list[Series]]:
        count = len(self.experiment.methods)
        return (self.series[k : k + count] for k in range(0, len(self.series), count))

    def to_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "name": self.experiment.name,
            "runs": to_json(self.runs),
            "summary": to_json([series.summary for series in self.series]),
            "expectations": to_json(self.verdicts),
            "warnings": self.warnings,
        }
