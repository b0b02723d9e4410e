"""A study as CSV, with all its digits. Prefixes keep users' names apart from fdrun's own."""

from collections.abc import Iterator, Sequence
from typing import Any

from fdrun.measures.norms import NORMS
from fdrun.report.text import markup
from fdrun.report.text.answer import shown_names
from fdrun.study.records import Run, to_json
from fdrun.study.results import Series, Study

Record = dict[str, Any]

_OF_A_RUN = ("method", "label", "n", "h", "unknowns", "time_steps", "status", "seconds")
_OF_A_SOLVER = ("iterations", "residual", "condition")

# Scripts may count columns. So those of format 1 keep their places, and all others come after.
_FIRST_NORMS = ("max", "l1", "l2", "l2_rel", "grad_max")
_FIRST_QUANTITIES = (
    *("min", "max", "mean", "integral", "boundary_integral"),
    *("flow_rate", "mean_velocity", "max_velocity", "area", "perimeter", "hydraulic_diameter"),
    *("poiseuille_number", "nusselt"),
)


def runs_csv(study: Study) -> str:
    """A row for each run."""
    return _csv([_run(study, series, run) for series in study.series for run in series.runs])


def sweep_csv(study: Study) -> str:
    """A row for each point of the sweep and method, from its finest grid."""
    records = []
    for series in study.series:
        run = series.finest or series.runs[-1]
        record = _parameters(series.variant.swept) | {"label": run.label, "n": run.n}
        for name in shown_names(series.variant):
            estimate = series.summary.estimates.get(name)
            _add(record, name, run.values.get(name))
            _add(record, f"uncertainty_{name}", estimate.uncertainty if estimate else None)
        records.append(record | (_errors(run, NORMS, orders=False) if run.errors else {}))
    return _csv(records)


def line_csv(study: Study, name: str) -> str:
    """A row for each point of a line, on the finest grid of each solution."""

    def records(series: Series, run: Run) -> Iterator[Record]:
        points, line = series.variant.requests.lines[name].T, run.lines[name]
        which = _parameters(series.variant.swept) | {"label": run.label, "n": run.n}
        for distance, u, point in zip(line["distance"], line["u"], points, strict=True):
            yield {"distance": distance, "u": u, **dict(zip("xyz", point, strict=False)), **which}

    return _csv([record for s in study.series if s.finest for record in records(s, s.finest)])


def _run(study: Study, series: Series, run: Run) -> Record:
    exact, quantities = series.variant.case.exact is not None, series.variant.quantities
    record: Record = {"name": study.experiment.name} | _parameters(run.parameters)
    record |= {key: getattr(run, key) for key in _OF_A_RUN}
    if exact:
        record |= _errors(run, _FIRST_NORMS) | {"round_off": " ".join(run.round_off)}
    first = [name for name, q in quantities.items() if name in _FIRST_QUANTITIES or q.probe]
    record |= {name: run.values.get(name) for name in first}
    record["solver"] = run.solver and run.solver.name
    record |= {key: getattr(run.solver, key, None) for key in _OF_A_SOLVER}
    record |= {"fallbacks": sum(run.fallbacks.values()), "message": run.message}
    record["imbalance"] = run.imbalance
    if exact:
        record |= _errors(run, [norm for norm in NORMS if norm not in _FIRST_NORMS])
    for name in quantities:
        if name not in first:
            _add(record, name, run.values.get(name))
    return record


def _parameters(named: dict[str, float]) -> Record:
    return {f"parameter_{key}": value for key, value in named.items()}


def _errors(run: Run, norms: Sequence[str], *, orders: bool = True) -> Record:
    record: Record = {}
    for norm in norms:
        record[f"error_{norm}"] = (run.errors or {}).get(norm)
        if orders:
            record[f"order_{norm}"] = (run.orders or {}).get(norm)
    return record


def _add(record: Record, name: str, value: float | None) -> None:
    """A user's integral may be called `uncertainty_max`, say."""
    while name in record:
        name = f"quantity_{name}"
    record[name] = value


def _csv(records: Sequence[Record]) -> str:
    head = list(dict.fromkeys(key for record in records for key in record))
    return markup.to_csv(head, (to_json([record.get(key) for key in head]) for record in records))
