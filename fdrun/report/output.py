"""Write all the files of a study. docs/results.md lists them.

The page gives the answer and its picture first, then the evidence, and then the problem.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import field, replace
from pathlib import Path
from typing import Any

from fdrun.config.experiment import Experiment
from fdrun.immutable import immutable
from fdrun.report.blocks import (
    Block,
    Heading,
    Items,
    Paragraph,
    Picture,
    Table,
    counted,
)
from fdrun.report.figures.chart import Chart
from fdrun.report.figures.convergence import convergence_chart, cost_chart
from fdrun.report.figures.history import history_chart
from fdrun.report.figures.painter import Painter
from fdrun.report.figures.profiles import line_chart, sweep_chart
from fdrun.report.figures.render import draw, formats
from fdrun.report.figures.shape import shape_chart
from fdrun.report.figures.solutions import snapshot_chart
from fdrun.report.files import fields
from fdrun.report.files.folder import Folder, distinct_names, folder_name, locked
from fdrun.report.files.history import history_csv
from fdrun.report.files.provenance import provenance
from fdrun.report.html import page
from fdrun.report.solved_field import Origin, SolvedField
from fdrun.report.text import check, markup, spreadsheets, tables
from fdrun.study.results import Series, Study

__all__ = ["folder_name", "write_shape", "write_study"]

_MOST_PICTURED = 12
"""Solutions that get pictures. Every one gets its field files."""
_OPEN_TABLES = 4
"""More tables than this are folded away on the page."""


@immutable
class _Gallery:
    """Draws charts and writes their files; with no suffixes, it does nothing."""

    out: Folder
    suffixes: tuple[str, ...]
    painter: Painter
    _ordered: dict[str, Callable[[], Picture]] = field(default_factory=dict)

    def add(self, chart: Chart, *, minor: bool = False) -> Picture:
        """A blank, to keep its place. A minor figure gets no PNG, which takes longest to draw."""
        wanted = [suffix for suffix in self.suffixes if not (minor and suffix == "png")]
        self._ordered[chart.name] = self.painter.order(chart, wanted)
        return Picture(chart.name, chart.caption, {}, (0, 0))

    def filled_in(self, body: Sequence[page.Part]) -> list[page.Part]:
        """Waits for the pictures, writes them, and puts them in the place of their blanks."""
        drawn = {name: self.out.picture(wait()) for name, wait in self._ordered.items()}
        return [drawn[part.name] if isinstance(part, Picture) else part for part in body]

    def __bool__(self) -> bool:
        return bool(self.suffixes)


def write_study(
    study: Study,
    folder: Path,
    *,
    solutions: bool,
    plots: bool,
    command: str,
    pdf: bool = False,
    painter: Painter | None = None,
) -> list[Path]:
    experiment = study.experiment
    config, results = experiment.resolved_yaml(), tables.blocks(study)
    lists = {"Warnings": study.warnings, "Notes": experiment.notes}
    doubts, notes = ([Items(title, items)] if items else [] for title, items in lists.items())
    with locked(folder) as out:
        out.text("results.json", tables.render(study, "json"))
        out.text("resolved-config.yaml", config)
        out.text("tables.csv", tables.render(study, "csv"))
        out.text("tables.md", markup.write([*results, *doubts, *notes], "markdown"))
        out.text("tables.tex", markup.write([*results, *doubts], "latex"))
        gallery = _Gallery(out, formats(pdf=pdf) if plots else (), painter or Painter())
        first = tables.headline(study, "answer")
        best, others = _solutions(study, gallery, every=solutions)
        failed = [Items("Failed runs", reasons)] if (reasons := tables.failures(study)) else []
        body: list[page.Part] = [first[0], *best[:1], *first[1:], *failed, *doubts]
        body += [*_sweep(study, gallery), *_history(study, gallery), *best[1:]]
        body += _lines(study, gallery)
        body += [Heading("Evidence"), *_evidence(study, gallery, results[len(first) :], failed)]
        if others:
            body += [Heading("Other solutions"), *others]
        body += [Heading("Problem"), *_problem(study, gallery, drawn=solutions), *notes]
        record = provenance(command, [*experiment.methods, experiment.solver])
        page.template()  # It is loaded while the pictures are drawn.
        body = gallery.filled_in(body)
        record["files"] = [path.name for path in out.written] + ["report.html"]
        out.text("provenance.json", tables.as_json(record))
        outcome = _outcome(study)
        html = page.render(
            experiment.name, outcome, study.ok, body, record, config, doubtful=bool(doubts)
        )
        out.text("report.html", html)
    return out.written


def write_shape(experiment: Experiment, folder: Path) -> list[Path]:
    with locked(folder) as out:
        out.picture(draw(shape_chart(experiment, experiment.ladder[-1])))
    return out.written


def _sweep(study: Study, gallery: _Gallery) -> Iterator[Picture]:
    if len(study.experiment.sweep) > 1:
        gallery.out.text("sweep.csv", spreadsheets.sweep_csv(study))
        if gallery:
            yield gallery.add(sweep_chart(study))


def _history(study: Study, gallery: _Gallery) -> Iterator[Picture]:
    if (table := history_csv(study)) is not None:
        gallery.out.text("history.csv", table)
        if gallery:
            yield gallery.add(history_chart(study))


def _lines(study: Study, gallery: _Gallery) -> Iterator[Picture]:
    names = list(study.series[0].variant.requests.lines)
    if any(series.finest for series in study.series):
        for name, stem in zip(names, distinct_names(f"line-{n}" for n in names), strict=True):
            gallery.out.text(f"{stem}.csv", spreadsheets.line_csv(study, name))
            if gallery:
                yield gallery.add(line_chart(study, name, stem))


def _evidence(
    study: Study, gallery: _Gallery, rest: Sequence[Block], shown: Sequence[Block]
) -> Iterator[page.Part]:
    if gallery:
        yield gallery.add(convergence_chart(study))
    rest = [block for block in rest if block not in shown]
    count = _OPEN_TABLES if len(study.experiment.sweep) == 1 else 0
    first = [block for block in rest if isinstance(block, Table)][:count]
    yield from first
    if more := [block for block in rest if block not in first]:
        yield page.Folded("The other tables and lists", more)
    if gallery and len(study.experiment.methods) > 1:
        yield gallery.add(cost_chart(study), minor=True)


def _problem(study: Study, gallery: _Gallery, *, drawn: bool) -> Iterator[page.Part]:
    experiment = study.experiment
    problem = experiment.variant().case.problem
    # A plain interval has no shape to speak of.
    if gallery and (problem.dimension > 1 or problem.partition.count > 1):
        yield gallery.add(shape_chart(experiment, study.series[0].runs[-1].n), minor=not drawn)
    yield page.statement(experiment)
    if places := check.singular(problem):
        yield Items(check.SINGULAR, places)


def _solutions(study: Study, gallery: _Gallery, *, every: bool) -> tuple[list[Block], list[Block]]:
    """The pictures of the best solution, and of the others. One field is in memory at a time."""
    solved = [series for series in study.series if series.finest]
    best = _most_accurate([series for series in solved if series.variant is solved[0].variant])
    first: list[Block] = []
    others: list[Block] = []
    stems, out = distinct_names(_stem(study, s) for s in solved), gallery.out
    for k, (stem, series) in enumerate(zip(stems, solved, strict=True)):
        pictured = gallery and (series is best or (every and k < _MOST_PICTURED))
        if not (pictured or every) or series.finest is None:
            continue
        solution = SolvedField.of(Origin(study.experiment, series, series.finest))
        if every:
            out.written.append(fields.write_npz(out.path / f"solution-{stem}.npz", solution))
            if len(solution.axes) > 1:
                out.written.append(fields.write_vtk(out.path / f"solution-{stem}.vti", solution))
                out.written += fields.write_time_series(
                    out.path / f"snapshots-{stem}.pvd", solution
                )
        for chart in _charts(solution, stem, patches=every and series is best) if pictured else ():
            (first if series is best else others).append(gallery.add(chart, minor=not every))
        del solution
    if gallery and every and len(solved) > _MOST_PICTURED:
        count = f"{_MOST_PICTURED} of {len(solved)}"
        others.append(Paragraph(f"The first {count} solutions are shown. All have field files."))
    return first, others


def _most_accurate(group: Sequence[Series]) -> Series | None:
    def error(series: Series) -> float:
        errors = series.finest.errors if series.finest else None
        return (errors or {}).get("max") or -series.summary.expected_order

    return min(group, key=error, default=None)


def _charts(solution: SolvedField, stem: str, *, patches: bool) -> Iterator[Chart]:
    origin = solution.origin
    what = "solution" if solution.modes is None else "modes"
    yield solution.chart(f"{what}-{stem}", patches=patches)
    if solution.snapshots is not None:
        problem = origin.series.variant.case.problem
        yield snapshot_chart(f"snapshots-{stem}", origin.title, problem, solution)


def _stem(study: Study, series: Series) -> str:
    """Patches change no file's name, unless the same method also runs without them."""
    labels = {method.label: method for method in study.experiment.methods}
    label = series.summary.label
    method: Any = labels[label]
    if getattr(method, "refine", False) and replace(method, refine=False).label not in labels:
        label = replace(method, refine=False).label
    return "-".join(
        [label, *(f"{key}_{value:.12g}" for key, value in series.variant.swept.items())]
    )


def _outcome(study: Study) -> str:
    runs, verdicts = study.runs, study.verdicts
    parts = [f"{sum(run.status == 'ok' for run in runs)} of {len(runs)} runs succeeded."]
    if verdicts:
        parts.append(f"{sum(v.met for v in verdicts)} of {len(verdicts)} expectations were met.")
    if study.warnings:
        parts.append(f"See below for {counted(len(study.warnings), 'warning')}.")
    return " ".join(parts)
