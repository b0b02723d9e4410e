"""A study's tables. Grids run down, and each error has its observed order beside it."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any

from fdrun.arrays import batches
from fdrun.measures.norms import NORMS
from fdrun.report.blocks import NOTHING, Block, Items, Row, Table, order, plain, point, values
from fdrun.report.text import markup
from fdrun.report.text.markup import FORMATS
from fdrun.study.records import Estimate, Run, to_json
from fdrun.study.results import Series, Study

__all__ = ["FORMATS", "NORM_TITLES", "as_json", "blocks", "quantity_names", "render"]

NORM_TITLES = {
    "max": "max error",
    "l1": "L1 error",
    "l2": "L2 error",
    "l2_rel": "relative L2 error",
    "grad_max": "max error of the gradient",
}
_PLACES = {
    "boundary": "next to the boundary",
    "interface": "next to the interface",
    "interior": "in the interior",
}
_FAILED = "failed"
_QUANTITIES_ACROSS = 4


def render(study: Study, format: str) -> str:
    if format == "json":
        return as_json(study.to_json())
    return _csv(study) if format == "csv" else markup.write(blocks(study), format)


def as_json(data: Any) -> str:
    return json.dumps(to_json(data), indent=2, allow_nan=False) + "\n"


def blocks(study: Study) -> list[Block]:
    found: list[Block] = []
    for group in study.by_variant():
        variant = group[0].variant
        subject = ", ".join(
            filter(None, [plain(study.experiment.name, 120), values(variant.swept)])
        )
        if variant.case.exact is not None:
            found += [_errors(group, norm, subject) for norm in study.experiment.norms]
            found += _finest_values(group, subject)
        else:
            found += [table for series in group for table in _ladder_values(series, subject)]
        found += [*_finest_grid(group, subject), *_solver(group, subject)]
    return [*found, *_remarks(study)]


def quantity_names(series: Series) -> dict[str, str]:
    """Each quantity and probe, with what a table calls it."""
    return {name: quantity.label for name, quantity in series.variant.quantities.items()}


def _rungs(group: Sequence[Series]) -> Iterator[tuple[Run, ...]]:
    return zip(*(series.runs for series in group), strict=True)


def _errors(group: Sequence[Series], norm: str, subject: str) -> Table:
    def cells(run: Run) -> Row:
        error = (run.errors or {}).get(norm)
        if error is None:
            return (NOTHING if run.status == "ok" else _FAILED), NOTHING
        observed = order((run.orders or {}).get(norm))
        return f"{error:.3e}", "round-off" if norm in run.round_off else observed

    head, foot = ["N"], ["fit"]
    for series in group:
        head += [series.summary.label, "order"]
        foot += ["", order((series.summary.orders or {}).get(norm))]
    rows = [[str(runs[0].n), *(c for run in runs for c in cells(run))] for runs in _rungs(group)]
    return Table(f"{subject}: {NORM_TITLES[norm]}", head, rows, [foot] * (len(rows) > 1))


def _figures(value: float | None, estimate: Estimate | None) -> str:
    """A value, down to about the second digit of its uncertainty."""
    if value is None:
        return NOTHING
    count = 8
    if estimate and estimate.uncertainty and value:
        known = math.floor(math.log10(abs(value))) - math.floor(math.log10(estimate.uncertainty))
        count = min(max(known + 2, 4), 15)
    if estimate and estimate.trend == "round-off":
        return f"{value + 0.0:.{max(count - 2, 4)}g}"
    return f"{value + 0.0:#.{count}g}".rstrip(".") if value else "0"


def _conclusions(estimate: Estimate | None) -> dict[str, str]:
    if estimate is None:
        return dict.fromkeys(["uncertainty", "trend", "order", "extrapolated"], NOTHING)
    bound = NOTHING
    if estimate.uncertainty is not None:  # A bound is rounded up.
        rounded = Context(2, ROUND_CEILING).plus(Decimal(repr(float(estimate.uncertainty))))
        bound = f"{float(rounded):.1e}"
    return {
        "uncertainty": bound,
        "trend": estimate.trend,
        "order": order(estimate.order),
        "extrapolated": _figures(estimate.extrapolated, estimate),
    }


def _finest_values(group: Sequence[Series], subject: str) -> Iterator[Table]:
    """With an exact solution the errors come first, so the quantities get a row each."""
    solved = [(series, run) for series in group if (run := series.finest)]
    estimated = any(e for series in group for e in series.summary.estimates.values())
    rows = []
    for name, shown in quantity_names(group[0]).items():
        for k, (series, run) in enumerate(solved):
            estimate = series.summary.estimates.get(name)
            value = _figures(run.values.get(name), estimate)
            rest = _conclusions(estimate).values() if estimated else ()
            rows.append(["" if k else shown, run.label, str(run.n), value, *rest])
    if rows:
        head = ["quantity", "method", "N", "value", *(_conclusions(None) if estimated else ())]
        notes = [] if estimated else ["Three grids or more give each value an uncertainty."]
        title = f"{subject}: quantities on the finest grid"
        yield Table(title, head, rows, notes=notes, words=frozenset({0, 1, 5}))


def _ladder_values(series: Series, subject: str) -> Iterator[Table]:
    names, estimates = quantity_names(series), series.summary.estimates
    for part in batches(len(names), _QUANTITIES_ACROSS):
        own = list(names)[part]
        rows = [
            [str(run.n)]
            + [
                _figures(run.values.get(k), estimates.get(k)) if run.status == "ok" else _FAILED
                for k in own
            ]
            for run in series.runs
        ]
        columns = [_conclusions(estimates.get(name)) for name in own]
        foot = [[key, *(column[key] for column in columns)] for key in columns[0]]
        note = "An uncertainty is an estimated bound on the error of the finest grid's value."
        if not any(estimates.values()):
            foot, note = [], "Three grids or more give each value an uncertainty."
        title = f"{subject}: quantities by {series.summary.label}" + ", continued" * (
            part.start > 0
        )
        head = ["N", *(names[name] for name in own)]
        yield Table(title, head, rows, foot, [note] * (part.stop == len(names)))


def _finest_grid(group: Sequence[Series], subject: str) -> Iterator[Table]:
    def largest(run: Run) -> str:
        if run.largest_error is None:
            return NOTHING
        place = f"{point(run.largest_error.point)}, {_PLACES[run.largest_error.place]}"
        return "round-off" if "max" in run.round_off else place

    runs = [run for series in group if (run := series.finest)]
    columns = {
        "method": [run.label for run in runs],
        "N": [str(run.n) for run in runs],
        "unknowns": [str(run.unknowns) for run in runs],
        "time steps": [str(run.time_steps or NOTHING) for run in runs],
        "solver": [run.solver.name if run.solver else NOTHING for run in runs],
        "largest error": [largest(run) for run in runs],
    }
    head = [name for name, column in columns.items() if set(column) - {NOTHING}]
    if head:
        rows = list(zip(*(columns[name] for name in head), strict=True))
        words = (k for k, name in enumerate(head) if name in ("method", "solver", "largest error"))
        yield Table(f"{subject}: the finest grid", head, rows, words=frozenset(words))


def _solver(group: Sequence[Series], subject: str) -> Iterator[Table]:
    def cell(run: Run, key: str, show: Callable[[Any], str]) -> str:
        value = getattr(run.solver, key, None)
        return _FAILED if run.status != "ok" else NOTHING if value is None else show(value)

    head = ["N", *(series.summary.label for series in group)]
    for key, title, show in (
        ("iterations", "iterations of the linear solver", "{}".format),
        ("condition", "condition number in the 2-norm", "{:.6g}".format),
    ):
        rows = [[str(runs[0].n), *(cell(run, key, show) for run in runs)] for runs in _rungs(group)]
        if any(text not in (NOTHING, _FAILED) for row in rows for text in row[1:]):
            yield Table(f"{subject}: {title}", head, rows)


def _remarks(study: Study) -> Iterator[Items]:
    failures, fallbacks = [], []
    for series in study.series:
        for run in series.runs:
            which = ", ".join(
                filter(None, [run.label, values(series.variant.swept), f"N = {run.n}"])
            )
            if run.status != "ok":
                failures.append(f"{which}: {run.message}")
            if counts := [f"{step}: {count}" for step, count in run.fallbacks.items() if count]:
                fallbacks.append(f"{which}: {'; '.join(counts)}")
    verdicts = []
    for verdict in study.verdicts:
        swept = values({key: verdict.parameters[key] for key in study.experiment.sweep[0]})
        which = ", ".join(filter(None, [verdict.label, swept]))
        verdicts.append(f"{'met' if verdict.met else 'MISSED'}: {which}, {verdict.message}")
    lists = {"Fallbacks": fallbacks, "Failed runs": failures, "Expectations": verdicts}
    return (Items(title, items) for title, items in lists.items() if items)


def _csv(study: Study) -> str:
    """A row for each run. A prefix keeps a parameter called `n` apart from the grid's."""
    rows = []
    for series in study.series:
        for run in series.runs:
            row: dict[str, Any] = {"name": study.experiment.name}
            row |= {f"parameter_{key}": value for key, value in run.parameters.items()}
            keys = ("method", "label", "n", "h", "unknowns", "time_steps", "status", "seconds")
            row |= {key: getattr(run, key) for key in keys}
            if series.variant.case.exact is not None:
                for norm in NORMS:
                    row[f"error_{norm}"] = (run.errors or {}).get(norm)
                    row[f"order_{norm}"] = (run.orders or {}).get(norm)
                row["round_off"] = " ".join(run.round_off)
            row |= {name: run.values.get(name) for name in quantity_names(series)}
            row["solver"] = run.solver and run.solver.name
            row |= {
                k: getattr(run.solver, k, None) for k in ("iterations", "residual", "condition")
            }
            rows.append(row | {"fallbacks": sum(run.fallbacks.values()), "message": run.message})
    return markup.to_csv(list(rows[0]), (to_json(list(row.values())) for row in rows))
