"""Which of a study's tables are shown: the answer, its ladder of grids, or everything."""

import json
from collections.abc import Iterator
from typing import Any, Literal

from fdrun.report.blocks import Block, Items, Paragraph, Table, joined, values
from fdrun.report.text import evidence, markup
from fdrun.report.text.answer import answer_table, shown_names, sweep_table
from fdrun.report.text.markup import FORMATS
from fdrun.report.text.spreadsheets import runs_csv
from fdrun.study.records import Verdict, to_json
from fdrun.study.results import Study

__all__ = ["FORMATS", "View", "as_json", "blocks", "failures", "headline", "missed", "render"]

View = Literal["answer", "ladder", "details"]

_ASKING_FOR_NUMBERS = ("probes", "integrals", "quantities", "tolerance")


def render(study: Study, format: str, view: View = "details") -> str:
    if format == "json":
        return as_json(study.to_json())
    if format == "csv":
        return runs_csv(study)
    if view == "details":
        return markup.write(blocks(study), format)
    # LaTeX goes into a paper as it stands, so it gets the tables alone.
    return markup.write(headline(study, view) if format == "latex" else brief(study, view), format)


def brief(study: Study, view: View) -> list[Block]:
    return [*headline(study, view), *_verdicts_in_brief(study)]


def as_json(data: Any) -> str:
    return json.dumps(to_json(data), indent=2, allow_nan=False) + "\n"


def headline(study: Study, view: View) -> list[Table]:
    """The tables that say what was asked, and no others."""
    experiment, group = study.experiment, next(study.by_variant())
    variant, swept = group[0].variant, len(experiment.sweep) > 1
    names, tables = shown_names(variant), []
    if variant.case.exact is not None:
        norms = experiment.norms if "norms" in experiment.document.entries else experiment.norms[:1]
        for norm in norms:
            tables += [
                evidence.swept_errors(study, norm) if swept else evidence.errors(study, group, norm)
            ]
        if view == "ladder" or not _wants_numbers(study):
            return tables
    if swept:
        return [*tables, sweep_table(study, names)]
    if view == "ladder":
        return [evidence.ladder(study, series, names, brief=True) for series in group]
    return [*tables, answer_table(study, group, names)]


def _wants_numbers(study: Study) -> bool:
    """Whether a problem with an exact solution is run for more than its errors."""
    variant = study.series[0].variant
    asked = any(getattr(study.experiment.config, key) for key in _ASKING_FOR_NUMBERS)
    # A duct's friction number is its own scale. A mean or a flow is measured against the field.
    return asked or any(variant.quantities[name].scale is None for name in variant.watched)


def blocks(study: Study) -> list[Block]:
    """Everything, with the answer first."""
    first = headline(study, "answer")
    labels = {table.label for table in first}
    return [
        *first,
        *(table for table in support(study) if table.label not in labels),
        *remarks(study),
    ]


def support(study: Study) -> Iterator[Table]:
    """For each point of the sweep, every number on every grid."""
    for group in study.by_variant():
        variant = group[0].variant
        names = list(dict.fromkeys([*shown_names(variant), *variant.quantities]))
        if variant.case.exact is not None:
            yield from (evidence.errors(study, group, norm) for norm in study.experiment.norms)
            yield from evidence.finest_values(study, group, names)
        else:
            yield from (evidence.ladder(study, series, names, brief=False) for series in group)
        yield from evidence.finest_grid(study, group)
        yield from evidence.solver(study, group)
    yield evidence.meanings(study)


def failures(study: Study) -> list[str]:
    """Each reason once, with all the runs that failed for it."""
    reasons: dict[str, dict[str, list[int]]] = {}
    for series in study.series:
        which = joined(series.summary.label, values(series.variant.swept))
        for run in series.runs:
            if run.status != "ok":
                reasons.setdefault(run.message or "", {}).setdefault(which, []).append(run.n)
    return [
        "; ".join(f"{which}, n = {', '.join(map(str, grids))}" for which, grids in runs.items())
        + f" failed: {reason}"
        for reason, runs in reasons.items()
    ]


def remarks(study: Study) -> Iterator[Items]:
    fallbacks = []
    for series in study.series:
        for run in series.runs:
            which = joined(run.label, values(series.variant.swept), f"N = {run.n}")
            if counts := [f"{step}: {count}" for step, count in run.fallbacks.items() if count]:
                fallbacks.append(f"{which}: {'; '.join(counts)}")
    verdicts = [_verdict(study, verdict) for verdict in study.verdicts]
    lists = {"Failed runs": failures(study), "Expectations": verdicts, "Fallbacks": fallbacks}
    return (Items(title, items) for title, items in lists.items() if items)


def missed(study: Study) -> list[str]:
    missing = (verdict for verdict in study.verdicts if not verdict.met)
    return [f"{_about(study, v)} missed {_aim(v)}" for v in missing]


def _aim(verdict: Verdict) -> str:
    is_tolerance = verdict.message.startswith("tolerance ")
    return f"the {verdict.message}" if is_tolerance else f"an expectation: {verdict.message}"


def _about(study: Study, verdict: Verdict) -> str:
    swept = {key: verdict.parameters[key] for key in study.experiment.sweep[0]}
    return joined(verdict.label, values(swept))


def _verdict(study: Study, verdict: Verdict) -> str:
    return f"{'met' if verdict.met else 'MISSED'}: {_about(study, verdict)}, {verdict.message}"


def _verdicts_in_brief(study: Study) -> Iterator[Paragraph]:
    verdicts = study.verdicts
    if len(verdicts) == 1 and verdicts[0].met:
        yield Paragraph(_verdict(study, verdicts[0]))
    elif verdicts:
        yield Paragraph(f"Expectations met: {sum(v.met for v in verdicts)} of {len(verdicts)}.")
