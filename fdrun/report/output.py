"""Write all the files of a study. docs/results.md lists them."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from fdrun.report.blocks import Block, Heading, Items, Paragraph, Picture, values
from fdrun.report.figures.chart import Chart, style_of
from fdrun.report.figures.convergence import convergence_chart, cost_chart
from fdrun.report.figures.solutions import snapshot_chart, solution_chart
from fdrun.report.files import fields
from fdrun.report.files.folder import Folder, folder_name, locked
from fdrun.report.files.provenance import provenance
from fdrun.report.html import page
from fdrun.report.text import markup, tables
from fdrun.study.records import Field
from fdrun.study.results import Series, Study

__all__ = ["folder_name", "write_study"]

_MOST_PICTURED = 12
"""Solutions that get pictures. Every one gets its field files."""


def write_study(
    study: Study, folder: Path, *, solutions: bool, plots: bool, command: str
) -> list[Path]:
    experiment = study.experiment
    results = tables.blocks(study)
    remarks = [*experiment.notes, *study.warnings]
    warnings: list[Block] = (
        [Items("Warnings" if study.warnings else "Notes", remarks)] if remarks else []
    )
    with locked(folder) as out:
        out.text("results.json", tables.render(study, "json"))
        out.text("resolved-config.yaml", experiment.resolved_yaml())
        out.text("tables.csv", tables.render(study, "csv"))
        out.text("tables.md", markup.write([*results, *warnings], "markdown"))
        out.text("tables.tex", markup.write([*results, *warnings], "latex"))
        body: list[Block | page.Statement] = [*warnings, Heading("Problem")]
        body.append(page.statement(experiment))
        if plots:
            body += [Heading("Convergence"), *_convergence(study, out)]
        body += [Heading("Tables"), *results]
        if pictures := _solutions(study, out, plots) if solutions else _glimpse(study, plots):
            body += [Heading("Solutions"), *pictures]
        record = provenance(command, [*experiment.methods, experiment.solver])
        record["files"] = [path.name for path in out.written] + ["report.html"]
        out.text("provenance.json", tables.as_json(record))
        config = experiment.resolved_yaml()
        html = page.render(experiment.name, _outcome(study), study.ok, body, record, config)
        out.text("report.html", html)
    return out.written


def _draw(chart: Chart, *formats: str) -> Picture:
    from fdrun.report.figures.render import draw

    return draw(chart, formats)


def _convergence(study: Study, out: Folder) -> list[Picture]:
    return [
        out.picture(_draw(convergence_chart(study), "png", "svg")),
        _draw(cost_chart(study), "svg"),
    ]


def _solutions(study: Study, out: Folder, plots: bool) -> list[Block]:
    """One field is in memory at a time."""
    blocks: list[Block] = []
    solved = [series for series in study.series if series.finest]
    for k, (stem, series) in enumerate(zip(_stems(solved), solved, strict=True)):
        field = _finest_field(series)
        out.written.append(fields.write_npz(out.path / f"solution-{stem}.npz", field))
        if len(field.axes) > 1:
            out.written.append(fields.write_vtk(out.path / f"solution-{stem}.vti", field))
        if plots and k < _MOST_PICTURED:
            blocks += [out.picture(_draw(c, "png")) for c in _charts(study, series, field, stem)]
        del field
    if plots and len(solved) > _MOST_PICTURED:
        count = f"{_MOST_PICTURED} of {len(solved)}"
        blocks.append(Paragraph(f"The first {count} solutions are shown. All have field files."))
    return blocks


def _glimpse(study: Study, plots: bool) -> list[Block]:
    """For the page alone, one solution: the most accurate at the sweep's first point."""
    solved = [series for series in next(study.by_variant()) if series.finest]
    if not plots or not solved:
        return []

    def error(series: Series) -> float:
        errors = series.finest.errors if series.finest else None
        return (errors or {}).get("max") or -series.summary.expected_order

    best = min(solved, key=error)
    picture = _draw(next(_charts(study, best, _finest_field(best), "")), "png")
    return [picture, Paragraph("The command 'fdrun solve' draws the solution of every method.")]


def _finest_field(series: Series) -> Field:
    assert series.finest is not None
    return series.field(series.finest.n)


def _charts(study: Study, series: Series, field: Field, stem: str) -> Iterator[Chart]:
    run, case, methods = series.finest, series.variant.case, study.experiment.methods
    assert run is not None
    method = next(method for method in methods if method.label == run.label)
    title = ", ".join(filter(None, [run.label, values(series.variant.swept), f"N = {run.n}"]))
    yield solution_chart(f"solution-{stem}", title, case, field, style_of(method, methods))
    if field.snapshots is not None:
        yield snapshot_chart(f"snapshots-{stem}", title, case.problem, field)


def _stems(solved: Sequence[Series]) -> Iterator[str]:
    """Names that differ, even on a file system that ignores case."""
    taken: set[str] = set()
    for series in solved:
        swept = (f"{key}_{value:.12g}" for key, value in series.variant.swept.items())
        stem = start = folder_name("-".join([series.summary.label, *swept]))
        count = 1
        while stem.casefold() in taken:
            count += 1
            stem = f"{start}-{count}"
        taken.add(stem.casefold())
        yield stem


def _outcome(study: Study) -> str:
    runs, verdicts = study.runs, study.verdicts
    parts = [f"{sum(run.status == 'ok' for run in runs)} of {len(runs)} runs succeeded."]
    if verdicts:
        parts.append(f"{sum(v.met for v in verdicts)} of {len(verdicts)} expectations were met.")
    return " ".join(parts)
