"""Findings as a document: each printed value beside the computed one, with a verdict."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from fdrun.measures.norms import NORMS
from fdrun.published.catalogue import FIGURE, SOURCES, Entry
from fdrun.published.cells import DIFFERS, VERDICTS, Cell
from fdrun.published.findings import Finding
from fdrun.report.blocks import NOTHING, Block, Heading, Paragraph, Picture, Table, order


def document(findings: Mapping[Entry, Finding], pictures: Mapping[Entry, Picture]) -> list[Block]:
    blocks: list[Block] = []
    for name, group in itertools.groupby(findings, lambda entry: entry.source):
        source, entries = SOURCES[name], list(group)
        blocks += [
            Heading(f"{name}: {source.authors}"),
            Paragraph(f"{source.work} {source.remark}"),
        ]
        blocks += [_table(e, findings[e].cells) for e in entries if findings[e].cells]
        blocks += _checks(name, {entry: findings[entry] for entry in entries})
        blocks += [pictures[entry] for entry in entries if entry in pictures]
        figures = [e.number.removeprefix(FIGURE) for e in entries if findings[e].panels]
        if figures and not pictures:
            blocks.append(Paragraph(f"Figures recomputed: {', '.join(figures)}."))
    return [*blocks, Heading("Summary"), *_count(findings), Paragraph(outcome(findings))]


def outcome(findings: Mapping[Entry, Finding]) -> str:
    cells = [cell.verdict != DIFFERS for finding in findings.values() for cell in finding.cells]
    checks = [check.holds for finding in findings.values() for check in finding.checks]
    figures = sum(bool(finding.panels) for finding in findings.values())
    parts = {
        f"Cells in their expected interval: {sum(cells)} of {len(cells)}.": cells,
        f"Other checks that hold: {sum(checks)} of {len(checks)}.": checks,
        f"Figures: {figures}.": figures,
    }
    return " ".join(text for text, present in parts.items() if present)


def _computed(cell: Cell) -> str:
    """In the printed value's notation, with no fewer digits."""
    printed, value = cell.printed, cell.computed
    if value is None:
        return "failed"
    decimals = len(printed.printed.partition(".")[2].partition("e")[0])
    if printed.measure not in NORMS:
        return f"{value:.{decimals}f}"
    return f"{value:.{max(decimals, 3) if 'e' in printed.printed else 3}e}"


def _remark(cell: Cell) -> str | None:
    printed, which = cell.printed, f"{cell.run.label}, {cell.printed.measure}, N = {cell.run.n}"
    if cell.verdict == DIFFERS:
        expected = f"expected between {printed.low:.7g} and {printed.high:.7g}"
        return f"Differs at {which}: {cell.run.message or expected}"
    return f"Misprint at {which}: {printed.explanation}." if printed.explanation else None


def _table(entry: Entry, cells: Sequence[Cell]) -> Table:
    columns = {
        "method": [cell.run.label for cell in cells],
        "measure": [cell.printed.measure for cell in cells],
        "N": [str(cell.run.n) for cell in cells],
        "printed": [cell.printed.printed for cell in cells],
        "computed": [_computed(cell) for cell in cells],
        "verdict": [cell.verdict for cell in cells],
        "printed order": [cell.printed.printed_order or NOTHING for cell in cells],
        "computed order": [order(cell.order) for cell in cells],
    }
    if len(set(columns["measure"])) == 1:
        del columns["measure"]
    head = [name for name, column in columns.items() if set(column) != {NOTHING}]
    return Table(
        f"{entry.id}: {entry.description} (config {entry.config})",
        head,
        list(zip(*(columns[name] for name in head), strict=True)),
        notes=list(filter(None, [entry.remark, *map(_remark, cells)])),
        words=frozenset(
            k for k, name in enumerate(head) if name in ("method", "measure", "verdict")
        ),
    )


def _checks(source: str, findings: Mapping[Entry, Finding]) -> Iterator[Table]:
    rows = [
        (entry.id, check.what, check.reference, check.computed, "holds" if check.holds else DIFFERS)
        for entry, finding in findings.items()
        for check in finding.checks
    ]
    if rows:
        notes = list(dict.fromkeys(finding.note for finding in findings.values() if finding.note))
        head = ("id", "check", "reference", "computed", "verdict")
        yield Table(f"{source}: other checks", head, rows, notes=notes, words=frozenset({0, 1, 4}))


def _count(findings: Mapping[Entry, Finding]) -> Iterator[Table]:
    counts = Counter(cell.verdict for finding in findings.values() for cell in finding.cells)
    if counts:
        rows = [(verdict, str(counts[verdict]), meaning) for verdict, meaning in VERDICTS.items()]
        head, foot = ("verdict", "cells", "meaning"), [("all", str(counts.total()), "")]
        yield Table("Cells by verdict", head, rows, foot, words=frozenset({0, 2}))
