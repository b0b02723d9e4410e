"""What comes of recomputing one table or figure."""

from collections.abc import Sequence
from dataclasses import dataclass

from fdrun.published.cells import Cell
from fdrun.report.figures.chart import Panel


@dataclass(frozen=True)
class Check:
    """A comparison that is not a cell of a printed table."""

    what: str
    reference: str
    computed: str
    holds: bool


@dataclass(frozen=True)
class Finding:
    cells: Sequence[Cell] = ()
    checks: Sequence[Check] = ()
    panels: Sequence[Panel] = ()
    caption: str = ""
    """Stands under the figure."""
    note: str = ""
    """Stands under the checks."""
