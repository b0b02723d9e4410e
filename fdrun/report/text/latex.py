"""Blocks as a LaTeX fragment. It is ASCII, and needs no package but booktabs."""

import unicodedata
from collections.abc import Iterator, Sequence

from fdrun.arrays import batches
from fdrun.formulas.mathml import GREEK
from fdrun.report.blocks import NOTHING, NUMBER, Block, Heading, Items, Paragraph, Row, Table, plain

_ROWS_ON_A_PAGE = 36
_WAITING_FLOATS = 12
"""LaTeX stops with an error when too many floats wait for a page."""

_SPECIAL = {
    **{c: f"\\{c}" for c in "&%$#_{}"},
    # After \\ or \item, a bracket or a star would be read as an option.
    **{c: f"{{{c}}}" for c in "[]*`"},
    **{c: f"${c}$" for c in "<>|"},
    "-": "-{}",
    '"': "''",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "–": "--",
    "—": "---",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "×": r"$\times$",
    "±": r"$\pm$",
    "°": r"$^\circ$",
    "²": "$^2$",
    "³": "$^3$",
    **dict(
        zip("ßøØæÆłŁ", (f"\\{w}{{}}" for w in ["ss", "o", "O", "ae", "AE", "l", "L"]), strict=True)
    ),
    **{c: f"$\\{name}$" for name, c in GREEK.items()},
    **{c.upper(): f"$\\{name.title()}$" for name, c in GREEK.items() if c in "γδθλξπσφψω"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def to_latex(blocks: Sequence[Block]) -> str:
    parts, floats = [r"% Needs \usepackage{booktabs}."], 0
    for block in blocks:
        match block:
            case Heading(text, level):
                parts.append(f"\\{'sub' * (level > 2)}section*{{{_escaped(text)}}}")
            case Paragraph(text):
                parts.append(_escaped(text))
            case Items(title, items):
                lines = [rf"\noindent\textbf{{{_escaped(title)}}}", r"\begin{itemize}"]
                lines += [rf"\item {_escaped(item)}" for item in items]
                parts.append("\n".join([*lines, r"\end{itemize}"]))
            case Table():
                for rows in batches(len(block.rows), _ROWS_ON_A_PAGE):
                    floats += 1
                    parts.append("\n".join(_table(block, rows)))
                    parts += [r"\clearpage"] * (floats % _WAITING_FLOATS == 0)
    return "\n\n".join(parts) + "\n"


def _table(table: Table, rows: slice) -> Iterator[str]:
    last = rows.stop == len(table.rows)
    columns = list(zip(table.head, *table.rows, *table.foot, strict=True))
    width = sum(max(map(len, column)) + 3 for column in columns)
    size = r"\small" if width < 72 else r"\footnotesize" if width < 90 else r"\scriptsize"
    align = "".join("l" if k in table.words else "r" for k in range(len(columns)))
    yield r"\begin{table}[htbp]"
    yield rf"\centering{size}\setlength{{\tabcolsep}}{{{6 if width < 72 else 3}pt}}"
    yield rf"\caption{{{_escaped(plain(table.title, 300))}{' (continued)' * (rows.start > 0)}}}"
    yield r"\makebox[\linewidth]{%"  # A wide table then takes both margins evenly.
    yield from (rf"\begin{{tabular}}{{{align}}}", r"\toprule", _row(table.head), r"\midrule")
    yield from map(_row, table.rows[rows])
    if table.foot and last:
        yield from (r"\midrule", *map(_row, table.foot))
    yield from (r"\bottomrule", r"\end{tabular}}")
    for note in table.notes if last else ():
        yield rf"\par\smallskip {_escaped(note)}"
    yield r"\end{table}"


def _row(row: Row) -> str:
    return " & ".join(map(_cell, row)) + r" \\"


def _cell(text: str) -> str:
    if match := NUMBER.fullmatch(text):
        return rf"${match[1]}\times10^{{{int(match[2])}}}$" if match[2] else f"${text}$"
    return "--" if text == NOTHING else _escaped(plain(text, 100))


def _escaped(text: str) -> str:
    escaped = "".join(map(_character, unicodedata.normalize("NFC", plain(text))))
    # Only a run of hyphens must be kept from becoming a dash.
    return escaped if "--" in text else escaped.replace("-{}", "-")


def _character(c: str) -> str:
    if c in _SPECIAL or c.isascii():
        return _SPECIAL.get(c, c)
    letter, *marks = list(unicodedata.normalize("NFD", c))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[U+{ord(c):04X}]}}"  # The standard fonts have no glyph for it.
