"""Run an experiment: check it, reuse what is stored, compute the rest, and draw conclusions."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from fdrun import machine
from fdrun.config.consistency import named_by
from fdrun.config.document import refuse
from fdrun.config.experiment import Experiment, with_values
from fdrun.errors import SolveError, in_problem
from fdrun.immutable import immutable
from fdrun.study import diagnosis, executors, memory
from fdrun.study.admission import admit
from fdrun.study.histories import with_history_bars
from fdrun.study.one_run import Outcome, Task
from fdrun.study.parcel import Finished, Started
from fdrun.study.records import Field, Run, Verdict
from fdrun.study.results import Series, Study
from fdrun.study.store import DamagedError, Store
from fdrun.study.summary import judge, summarise, with_orders
from fdrun.study.tolerance import Decision, decide
from fdrun.study.workers import Workers

SeriesKey = tuple[int, int]
"""A series, by its point of the sweep and its method."""

_MEMORY_SHARE = 0.25
"""Of the free memory, what a search for a tolerance may plan to use. The estimates are rough."""


@immutable
class Listener:
    """What the caller is told while the study runs."""

    warn: Callable[[str], None] = lambda message: None
    progress: Callable[[int, int, str], None] = lambda done, total, current: None
    note: Callable[[str], None] = lambda message: None


def run_study(
    experiment: Experiment,
    folder: Path | None = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    fresh: bool = False,
    listener: Listener | None = None,
    workers: Workers | None = None,
) -> Study:
    """With a folder, each run is stored there as it finishes; without one, all stay in memory."""
    listener = listener or Listener()
    warnings: list[str] = []

    def warn(message: str) -> None:
        if message not in warnings:
            warnings.append(message)
            listener.warn(message)

    doubts = admit(experiment, local=scheduler is None)
    for message in experiment.notes:  # Only now, so that a refusal stands alone.
        listener.note(message)
    for message in doubts:
        warn(message)
    grids = {
        (variant, method): list(experiment.ladder)
        for variant in range(len(experiment.sweep))
        for method in range(len(experiment.methods))
    }
    with workers or Workers() as local:
        execute = functools.partial(executors.run, jobs=jobs, scheduler=scheduler, workers=local)
        computer = _Computer(experiment, folder, execute, fresh, replace(listener, warn=warn))
        computer.compute([Task(*series, n) for series, ladder in grids.items() for n in ladder])
        if all(outcome.ill_posed is not None for outcome in computer.outcomes.values()):
            first = computer.outcomes[min(computer.outcomes)]
            key_path = in_problem(first.ill_posed or "")
            refuse([experiment.describe(key_path, first.run.message or "")])
        decisions = _refine(computer, grids) if experiment.config.tolerance else {}
    listener.progress(len(computer.outcomes), len(computer.outcomes), "")

    study = Study(experiment, [], [], warnings)
    for key, ladder in grids.items():
        field = functools.partial(computer.field, *key)
        _conclude(study, key, computer.runs(key, ladder), field, decisions.get(key), warn)
    return study


class _Computer:
    """Computes runs, or finds them in the store, and keeps their outcomes."""

    def __init__(
        self,
        experiment: Experiment,
        folder: Path | None,
        execute: Callable[[Experiment, Sequence[Task], Started], Finished],
        fresh: bool,
        listener: Listener,
    ) -> None:
        self.experiment, self.execute = experiment, execute
        self.fresh, self.listener = fresh, listener
        self.store = Store(folder, experiment) if folder else None
        self.outcomes: dict[Task, Outcome] = {}

    def compute(self, tasks: Sequence[Task], remark: str = "") -> None:
        outcomes, store, total = self.outcomes, self.store, len(self.outcomes) + len(tasks)
        if store and not self.fresh:
            outcomes.update(_stored(store, tasks, self.listener.warn))

        def started(task: Task, reached: str = "") -> None:
            label = self.experiment.methods[task.method].label
            place = ", ".join(filter(None, [label, f"n = {task.n}", reached]))
            self.listener.progress(len(outcomes), total, place + remark)

        missing = [task for task in tasks if task not in outcomes]
        finished = self.execute(self.experiment, missing, started)
        with contextlib.closing(finished):
            for task, outcome in finished:
                if store and outcome.field:
                    store.save(task, outcome.run, outcome.field)
                    outcome = Outcome(outcome.run)
                outcomes[task] = outcome

    def runs(self, key: SeriesKey, ladder: Sequence[int]) -> list[Run]:
        return [self.outcomes[Task(*key, n)].run for n in ladder]

    def field(self, variant: int, method: int, n: int) -> Field:
        task = Task(variant, method, n)
        if kept := self.outcomes[task].field:
            return kept
        if self.store is None or self.outcomes[task].run.status != "ok":
            raise SolveError(f"the run at n = {n} failed, so it has no field.")
        return self.store.field(task)


def _refine(computer: _Computer, grids: dict[SeriesKey, list[int]]) -> dict[SeriesKey, Decision]:
    """Lengthen each series' ladder, a grid at a time, until it meets the tolerance or cannot."""
    experiment, decisions = computer.experiment, {}
    tolerance, room = experiment.config.tolerance or 0.0, _MEMORY_SHARE * machine.available()

    def fits(key: SeriesKey, n: int) -> bool:
        return memory.needed(experiment, Task(*key, n)) <= room

    searching = list(grids)
    while searching:
        for key in searching:
            variant, method = experiment.variant(key[0]), experiment.methods[key[1]]
            runs = computer.runs(key, grids[key])
            decisions[key] = decide(variant, method, runs, tolerance, functools.partial(fits, key))
            grids[key] += filter(None, [decisions[key].next_grid])
        searching = [key for key in searching if decisions[key].next_grid]
        tasks = [Task(*key, grids[key][-1]) for key in searching]
        computer.compute(tasks, f", on the way to {tolerance:g}")
    for key, decision in decisions.items():
        kept = computer.runs(key, grids[key][: max(decision.keep, len(experiment.ladder))])
        # A grid that was too coarse to solve on is no failure of a search that got past it.
        grids[key] = [run.n for run in kept if run.status == "ok" or not decision.met]
    return decisions


def _stored(
    store: Store, tasks: Sequence[Task], warn: Callable[[str], None]
) -> Iterator[tuple[Task, Outcome]]:
    for task in tasks:
        try:
            if run := store.find(task):
                yield task, Outcome(run)
        except DamagedError as error:
            warn(str(error))


def _conclude(
    study: Study,
    key: SeriesKey,
    runs: Sequence[Run],
    field: Callable[[int], Field],
    decision: Decision | None,
    warn: Callable[[str], None],
) -> None:
    """Add one series to the study, with its warnings and verdicts."""
    experiment = study.experiment
    variant, method = experiment.variant(key[0]), experiment.methods[key[1]]
    runs = with_history_bars(variant, method, with_orders(runs))
    values = with_values(variant.swept)
    summary = summarise(variant, method, runs)
    study.series.append(Series(variant, runs, summary, field))
    # A search that has met its tolerance has left the troubles of its coarse grids behind.
    settled = decision is not None and decision.met
    # So has a ladder whose finest grids agree to round-off.
    trends = {estimate and estimate.trend for estimate in summary.estimates.values()}
    exact = trends == {"round-off"} and summary.orders is None
    for run in runs[-1:] if settled or exact else runs:
        for message in run.warnings:
            warn(f"{run.label}, n = {run.n}: {message}{values}")
    for message in () if settled else diagnosis.doubts(variant, method, summary, runs):
        warn(f"{method.label}: {message}{values}")
    for message in diagnosis.infinite_flows(variant, runs):
        warn(message)
    if decision is not None:
        study.verdicts.append(
            Verdict(summary.label, summary.parameters, decision.met, decision.message)
        )
    for expectation in experiment.config.expect:
        if named_by(expectation, [method]):
            study.verdicts.extend(judge(expectation, variant, summary, runs))
