"""The histories of a study as CSV."""

from fdrun.report.text import markup
from fdrun.study.records import to_json
from fdrun.study.results import Study


def history_csv(study: Study) -> str | None:
    """A row for each time, on the finest grid of each solution. None if there is no history."""
    found = [(s, run, run.history) for s in study.series if (run := s.finest) and run.history]
    if not found:
        return None
    names, swept = list(found[0][2].values), list(study.experiment.sweep[0])
    after = ["label", "n", *(f"parameter_{key}" for key in swept)]
    head = ["t"]
    for column in (column for name in names for column in (name, f"uncertainty_{name}")):
        while column in head or column in after:  # An integral may be called `t` or `n`.
            column = f"quantity_{column}"
        head.append(column)
    rows = []
    for series, run, history in found:
        unknown = [None] * len(history.times)
        pairs = ((history.values[name], history.uncertainties.get(name, unknown)) for name in names)
        columns = [history.times, *(column for pair in pairs for column in pair)]
        which = [run.label, run.n, *(series.variant.swept[key] for key in swept)]
        rows += [to_json([*row, *which]) for row in zip(*columns, strict=True)]
    return markup.to_csv([*head, *after], rows)
