"""The tables behind an answer. Grids run down, and each error has its observed order beside it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from fdrun.report.blocks import NOTHING, Row, Table, order, point
from fdrun.report.text.answer import label, subject, swept_cells, why_no_bar
from fdrun.report.text.numbers import FAILED, conclusions, value_of
from fdrun.study.records import Run
from fdrun.study.results import Series, Study

_NORM_TITLES = {
    "max": "max error",
    "l1": "L1 error",
    "l2": "L2 error",
    "l2_rel": "relative L2 error",
    "grad_max": "max error of the gradient",
    "h1": "L2 error of the gradient",
}
_PLACES = {
    "boundary": "next to the boundary",
    "interface": "next to the interface",
    "interior": "in the interior",
}
_DIGITS_TO_COMPARE = 4
"""The fewest digits of a value in a ladder, however uncertain it is."""


def norm_title(norm: str) -> str:
    return _NORM_TITLES.get(norm, f"{norm} error")


def _by_grid(group: Sequence[Series], cells: Callable[[Run], Row], width: int) -> list[Row]:
    """A row for each grid. Under a tolerance, the methods need not have the same ones."""
    columns = [{run.n: cells(run) for run in series.runs} for series in group]
    return [
        [str(n), *(cell for column in columns for cell in column.get(n, [""] * width))]
        for n in sorted({n for column in columns for n in column})
    ]


def _error(run: Run, norm: str, observed: float | None) -> Row:
    error = (run.errors or {}).get(norm)
    if error is None:
        return (NOTHING if run.status == "ok" else FAILED), NOTHING
    return f"{error:.3e}", "round-off" if norm in run.round_off else order(observed)


def errors(study: Study, group: Sequence[Series], norm: str) -> Table:
    head, foot, variant = ["N"], ["fit"], group[0].variant
    for series in group:
        head += [series.summary.label, "order"]
        foot += ["", order((series.summary.orders or {}).get(norm))]
    rows = _by_grid(group, lambda run: _error(run, norm, (run.orders or {}).get(norm)), 2)
    title, name = f"{subject(study, variant)}: {norm_title(norm)}", f"error-{norm}"
    feet = [foot] if len(rows) > 1 else []
    return Table(title, head, rows, feet, label=label(study, name, variant), group=2)


def swept_errors(study: Study, norm: str) -> Table:
    def cells(series: Series) -> Row:
        return _error(series.runs[-1], norm, (series.summary.orders or {}).get(norm))

    keys, methods = list(study.experiment.sweep[0]), study.experiment.methods
    grids = {series.runs[-1].n for series in study.series}
    where = f"at N = {min(grids)}" if len(grids) == 1 else "on the finest grids"
    return Table(
        f"{subject(study)}: {norm_title(norm)} {where}, and fitted order",
        [*keys, *(cell for method in methods for cell in (method.label, "order"))],
        [[*swept_cells(g[0]), *(c for s in g for c in cells(s))] for g in study.by_variant()],
        label=label(study, f"sweep-error-{norm}"),
        keys=len(keys),
        group=2,
    )


def finest_values(study: Study, group: Sequence[Series], names: Sequence[str]) -> Iterator[Table]:
    """With an exact solution the errors come first, so the quantities get a row each."""
    solved, variant = [(s, run) for s in group if (run := s.finest)], group[0].variant
    estimated = any(e for series in group for e in series.summary.estimates.values())
    rows = []
    for name in names:
        for k, (series, run) in enumerate(solved):
            estimate = series.summary.estimates.get(name)
            value = value_of(run, name, estimate, least=_DIGITS_TO_COMPARE)
            rest = conclusions(estimate).values() if estimated else ()
            rows.append(["" if k else name, run.label, str(run.n), value, *rest])
    if rows:
        yield Table(
            f"{subject(study, variant)}: quantities on the finest grid",
            ["quantity", "method", "N", "value", *(conclusions(None) if estimated else ())],
            rows,
            notes=list(why_no_bar(group, names)),
            words=frozenset({0, 1, 5}),
            label=label(study, "quantities", variant),
            keys=2,
        )


def ladder(study: Study, series: Series, names: Sequence[str], *, brief: bool) -> Table:
    """Each number on each grid. In brief, those that never change get a note and no column."""
    estimates, notes = series.summary.estimates, list(why_no_bar([series], names))
    columns = {
        name: [
            value_of(r, name, estimates.get(name), least=_DIGITS_TO_COMPARE) for r in series.runs
        ]
        for name in names
    }
    at_round_off = {name for name, e in estimates.items() if e and e.trend == "round-off"}
    still = [name for name in names if name in at_round_off and len(set(columns[name])) == 1]
    if brief and 0 < len(still) < len(names):
        listed = ", ".join(f"{name} = {columns.pop(name)[0]}" for name in still)
        notes.insert(0, f"The same on every grid, to round-off: {listed}.")
    found = [conclusions(estimates.get(name)) for name in columns]
    if brief:  # A value that has no order shows its trend there.
        for each in found:
            trend = each.pop("trend")
            each["order"] = trend if each["order"] == NOTHING else each["order"]
            del each["extrapolated"]
    foot = [[key, *(each[key] for each in found)] for key in found[0]]
    if not any(estimates.values()):
        foot = []
    elif not brief:
        notes.append(
            "An uncertainty is an estimated bound on the error of the finest grid's value."
        )
    method = series.summary.label
    return Table(
        f"{subject(study, series.variant)}: quantities by {method}",
        ["N", *columns],
        [
            [str(r.n), *(column[k] for column in columns.values())]
            for k, r in enumerate(series.runs)
        ],
        foot,
        notes,
        label=label(study, f"ladder-{method}", series.variant),
    )


def finest_grid(study: Study, group: Sequence[Series]) -> Iterator[Table]:
    def largest(run: Run) -> str:
        if run.largest_error is None:
            return NOTHING
        place = f"{point(run.largest_error.point)}, {_PLACES[run.largest_error.place]}"
        return "round-off" if "max" in run.round_off else place

    runs, variant = [run for series in group if (run := series.finest)], group[0].variant
    columns = {
        "method": [run.label for run in runs],
        "N": [str(run.n) for run in runs],
        "unknowns": [str(run.unknowns) for run in runs],
        "time steps": [str(run.time_steps or NOTHING) for run in runs],
        "solver": [run.solver.name if run.solver else NOTHING for run in runs],
        "imbalance": [NOTHING if r.imbalance is None else f"{r.imbalance:.1e}" for r in runs],
        "largest error": [largest(run) for run in runs],
    }
    head = [name for name, column in columns.items() if set(column) - {NOTHING}]
    note = "The imbalance is the share of the flows, sources and storage that fails to add up."
    if head:
        yield Table(
            f"{subject(study, variant)}: the finest grid",
            head,
            list(zip(*(columns[name] for name in head), strict=True)),
            notes=[note] if "imbalance" in head else [],
            words=frozenset(
                head.index(k) for k in ("method", "solver", "largest error") if k in head
            ),
            label=label(study, "grid", variant),
        )


def solver(study: Study, group: Sequence[Series]) -> Iterator[Table]:
    def column(key: str, show: Callable[[Any], str]) -> Callable[[Run], Row]:
        def cells(run: Run) -> Row:
            value = getattr(run.solver, key, None)
            return [FAILED if run.status != "ok" else NOTHING if value is None else show(value)]

        return cells

    head, variant = ["N", *(series.summary.label for series in group)], group[0].variant
    for key, title, show in (
        ("iterations", "iterations of the linear solver", "{}".format),
        ("condition", "condition number in the 2-norm", "{:.6g}".format),
    ):
        rows = _by_grid(group, column(key, show), 1)
        if any(text not in ("", NOTHING, FAILED) for row in rows for text in row[1:]):
            name = label(study, key, variant)
            yield Table(f"{subject(study, variant)}: {title}", head, rows, label=name)


def meanings(study: Study) -> Table:
    return Table(
        f"{subject(study)}: what the quantities are",
        ["quantity", "meaning"],
        [(name, q.meaning) for name, q in study.series[0].variant.quantities.items()],
        words=frozenset({0, 1}),
        label=label(study, "meanings"),
        prose=True,
    )
