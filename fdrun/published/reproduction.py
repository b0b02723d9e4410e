"""A finished comparison with the sources."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fdrun.errors import SolveError
from fdrun.immutable import immutable
from fdrun.published import disc_figures, heat_figures, layout, line_figures
from fdrun.published.bench import Bench
from fdrun.published.catalogue import Entry
from fdrun.published.cells import DIFFERS, Cell, compare
from fdrun.published.findings import Check, Finding
from fdrun.report.blocks import NOTHING, Block, Heading, Paragraph
from fdrun.report.figures.chart import Chart
from fdrun.report.figures.render import draw, formats
from fdrun.report.files.folder import locked
from fdrun.report.files.provenance import provenance
from fdrun.report.html import page
from fdrun.report.text import markup
from fdrun.report.text.tables import as_json
from fdrun.version import FORMAT

_FIGURES = line_figures.FIGURES | disc_figures.FIGURES | heat_figures.FIGURES
_KEYS = ("table", "method", "n", "measure", "published", "computed", "verdict")
_TITLE = "Published results, recomputed"


@immutable
class Reproduction:
    findings: Mapping[Entry, Finding]

    @classmethod
    def of(
        cls, entries: Sequence[Entry], progress: Callable[[int, int, str], None]
    ) -> "Reproduction":
        bench, findings = Bench(), {}
        for done, entry in enumerate(entries):
            progress(done, len(entries), entry.id)
            findings[entry] = _find(entry, bench)
        progress(len(entries), len(entries), "")
        return cls(findings)

    @property
    def cells(self) -> list[Cell]:
        return [cell for finding in self.findings.values() for cell in finding.cells]

    @property
    def ok(self) -> bool:
        """Whether every cell lies in its interval, and every other check holds."""
        checks = (check for finding in self.findings.values() for check in finding.checks)
        return all(cell.verdict != DIFFERS for cell in self.cells) and all(c.holds for c in checks)

    def to_json(self) -> dict[str, Any]:
        return {"format": FORMAT, "cells": [cell.to_json() for cell in self.cells]}

    def render(self, format: str) -> str:
        if format == "json":
            return as_json(self.to_json())
        if format == "csv":
            return markup.to_csv(_KEYS, ([*cell.to_json().values()] for cell in self.cells))
        return markup.write(layout.document(self.findings, {}), format)

    def write(self, folder: Path, *, plots: bool, command: str, pdf: bool = False) -> list[Path]:
        outcome = layout.outcome(self.findings)
        with locked(folder) as out:
            out.text("results.json", self.render("json"))
            drawn = (entry for entry, finding in self.findings.items() if plots and finding.panels)
            charts = {entry: _chart(entry, self.findings[entry]) for entry in drawn}
            pictures = {e: out.picture(draw(c, formats(pdf=pdf))) for e, c in charts.items()}
            body = layout.document(self.findings, pictures)
            lead: list[Block] = [
                Heading(_TITLE, 1),
                Paragraph(f"Written by 'fdrun reproduce'. {outcome}"),
            ]
            # Not README.md: with --out that could be the user's own.
            out.text("reproduction.md", markup.write([*lead, *body], "markdown"))
            record = provenance(command) | {
                "files": [*(p.name for p in out.written), "report.html"]
            }
            out.text("provenance.json", as_json(record))
            out.text("report.html", page.render(_TITLE, outcome, self.ok, body, record))
        return out.written


def _find(entry: Entry, bench: Bench) -> Finding:
    try:
        if entry.id in _FIGURES:
            return _FIGURES[entry.id](bench, entry.config)
        return Finding(cells=compare(entry, bench))
    except SolveError as error:
        check = Check("the run succeeds", NOTHING, "failed", holds=False)
        return Finding(checks=[check], note=f"{entry.id}: {error}")


def _chart(entry: Entry, finding: Finding) -> Chart:
    caption = f"{entry.id}: {entry.description} (config {entry.config}). {finding.caption}"
    return Chart(entry.id.replace("/", "-"), "", caption, finding.panels)
