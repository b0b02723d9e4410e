"""Findings as a document: each printed value beside the computed one, with a verdict."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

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
    verdicts = Counter(cell.verdict for finding in findings.values() for cell in finding.cells)
    cells, expected = verdicts.total(), verdicts.total() - verdicts[DIFFERS]
    shares = {
        "matches": verdicts["match"] + verdicts["round-off"],
        "comparable in size and order": verdicts["comparable"],
        "misprints in the source": verdicts["misprint"],
        "inconsistent with the source's method": verdicts["inconsistent"],
        "different": verdicts[DIFFERS],
    }
    split = "; ".join(f"{what}: {count}" for what, count in shares.items() if count)
    checks = [check.holds for finding in findings.values() for check in finding.checks]
    figures = sum(bool(finding.panels) for finding in findings.values())
    parts = {
        f"Cells in their expected interval: {expected} of {cells} ({split}).": cells,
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
    """Methods stand side by side, and under each printed row is the computed one."""
    columns: dict[str, dict[int, Cell]] = {}
    several = len({cell.printed.measure for cell in cells}) > 1
    for cell in cells:
        name = cell.printed.measure.replace("_", " ") if several else cell.run.label
        columns.setdefault(name, {})[cell.run.n] = cell
    head = ["N", "", *(title for name in columns for title in (name, "order"))]
    rows: list[list[str]] = []
    usual = _usual(cells)
    for n in sorted({cell.run.n for cell in cells}):
        printed, computed, verdict = [str(n), "printed"], ["", "computed"], ["", "verdict"]
        for found in (column.get(n) for column in columns.values()):
            given = found and found.printed
            printed += [given.printed, given.printed_order or NOTHING] if given else ["", ""]
            computed += [_computed(found), order(found.order)] if found else ["", ""]
            verdict += [found.verdict if found and found.verdict != usual else "", ""]
        rows += [printed, computed, verdict] if any(verdict[2:]) else [printed, computed]
    methods = f", {cells[0].run.label}" if several else ""
    others = "Every other cell" if any(row[1] == "verdict" for row in rows) else "Every cell"
    summary = f"{others}: {usual} ({VERDICTS[usual]})."
    table = Table(
        f"{entry.id}: {entry.description} (config {entry.config}{methods})",
        head,
        rows,
        notes=list(filter(None, [summary, entry.remark, *map(_remark, cells)])),
        words=frozenset({1}),
        label=entry.id,
        keys=2,
        group=2,
    )
    if any(cell.printed.printed_order for cell in cells):
        return table
    return replace(table.columns([0, 1, *range(2, len(head), 2)]), group=1)


def _usual(cells: Sequence[Cell]) -> str:
    """The verdict that a note gives for the whole table. Only the others are marked."""
    return Counter(cell.verdict for cell in cells).most_common(1)[0][0]


def _checks(source: str, findings: Mapping[Entry, Finding]) -> Iterator[Table]:
    rows = [
        (entry.id, check.reference, check.computed, "holds" if check.holds else DIFFERS, check.what)
        for entry, finding in findings.items()
        for check in finding.checks
    ]
    if rows:
        notes = list(dict.fromkeys(finding.note for finding in findings.values() if finding.note))
        head = ("id", "reference", "computed", "verdict", "check")
        yield Table(
            f"{source}: other checks",
            head,
            rows,
            notes=notes,
            words=frozenset({0, 3, 4}),
            keys=5,
            prose=True,
        )


def _count(findings: Mapping[Entry, Finding]) -> Iterator[Table]:
    counts = Counter(cell.verdict for finding in findings.values() for cell in finding.cells)
    if counts:
        rows = [(verdict, str(counts[verdict]), meaning) for verdict, meaning in VERDICTS.items()]
        head, foot = ("verdict", "cells", "meaning"), [("all", str(counts.total()), "")]
        yield Table(
            "Cells by verdict", head, rows, foot, words=frozenset({0, 2}), keys=3, prose=True
        )
