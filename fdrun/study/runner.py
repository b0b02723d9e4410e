"""Run an experiment: check it, reuse what is stored, compute the rest, and draw conclusions."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from fdrun.config.consistency import named_by
from fdrun.config.document import refuse
from fdrun.config.experiment import Experiment, with_values
from fdrun.errors import SolveError, in_problem
from fdrun.study import executors
from fdrun.study.admission import admit
from fdrun.study.one_run import Outcome, Task
from fdrun.study.records import Field, Run
from fdrun.study.results import Series, Study
from fdrun.study.store import DamagedError, Store
from fdrun.study.summary import doubt, judge, summarise, with_orders


@dataclass(frozen=True)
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
    tasks = [
        Task(variant, method, n)
        for variant in range(len(experiment.sweep))
        for method in range(len(experiment.methods))
        for n in experiment.ladder
    ]
    store = Store(folder, experiment) if folder else None
    outcomes = dict(_stored(store, tasks, warn)) if store and not fresh else {}

    def started(task: Task) -> None:
        label = experiment.methods[task.method].label
        listener.progress(len(outcomes), len(tasks), f"{label}, n = {task.n}")

    missing = [task for task in tasks if task not in outcomes]
    with contextlib.closing(executors.run(experiment, missing, started, jobs, scheduler)) as done:
        for task, outcome in done:
            if store and outcome.field:
                store.save(task, outcome.run, outcome.field)
                outcome = Outcome(outcome.run)
            outcomes[task] = outcome
    listener.progress(len(tasks), len(tasks), "")
    if all(outcome.ill_posed is not None for outcome in outcomes.values()):
        first = outcomes[tasks[0]]
        refuse([experiment.describe(in_problem(first.ill_posed or ""), first.run.message or "")])

    def field(variant: int, method: int, n: int) -> Field:
        task = Task(variant, method, n)
        if kept := outcomes[task].field:
            return kept
        if store is None or outcomes[task].run.status != "ok":
            raise SolveError(f"the run at n = {n} failed, so it has no field.")
        return store.field(task)

    return _conclude(experiment, [outcomes[task].run for task in tasks], field, warn, warnings)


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
    experiment: Experiment,
    runs: Sequence[Run],
    field: Callable[[int, int, int], Field],
    warn: Callable[[str], None],
    warnings: list[str],
) -> Study:
    study, rungs = Study(experiment, [], [], warnings), len(experiment.ladder)
    for first in range(0, len(runs), rungs):
        place = divmod(first // rungs, len(experiment.methods))
        variant, method = experiment.variant(place[0]), experiment.methods[place[1]]
        ladder = with_orders(runs[first : first + rungs])
        order = variant.case.expected_order(method, experiment.ladder)
        summary = summarise(ladder, order)
        study.series.append(Series(variant, ladder, summary, functools.partial(field, *place)))
        for run in ladder:
            for message in run.warnings:
                warn(f"{run.label}, n = {run.n}: {message}{with_values(variant.swept)}")
        if worry := doubt(summary, ladder):
            warn(f"{method.label}: {worry}{with_values(variant.swept)}")
        for expectation in experiment.config.expect:
            if named_by(expectation, [method]):
                study.verdicts.extend(judge(expectation, variant, summary, ladder))
    return study
