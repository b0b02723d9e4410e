"""What comes of recomputing one table or figure."""

from collections.abc import Sequence

from fdrun.immutable import immutable
from fdrun.published.cells import Cell
from fdrun.report.figures.chart import Panel


@immutable
class Check:
    """A comparison that is not a cell of a printed table."""

    what: str
    reference: str
    computed: str
    holds: bool


@immutable
class Finding:
    cells: Sequence[Cell] = ()
    checks: Sequence[Check] = ()
    panels: Sequence[Panel] = ()
    caption: str = ""
    """Stands under the figure."""
    note: str = ""
    """Stands under the checks."""
