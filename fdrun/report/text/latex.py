"""Blocks as a LaTeX fragment. It is ASCII, and needs no package but booktabs."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from fdrun.arrays import batches
from fdrun.formulas.mathml import GREEK
from fdrun.report.blocks import (
    NOTHING,
    NUMBER,
    PLUS_MINUS,
    Block,
    Heading,
    Items,
    Paragraph,
    Row,
    Table,
    plain,
)

_ROWS_ON_A_PAGE = 36
_WAITING_FLOATS = 12
"""LaTeX stops with an error when too many floats wait for a page."""
_LINE = 345
"""The width in points of the text in LaTeX's article class, which few journals go below."""
_SIZES = ((r"\small", 1.0, 6), (r"\small", 1.0, 4), (r"\footnotesize", 0.92, 3))
"""From the roomiest: a font, its width beside that of the first, and the padding in points."""
_DIGIT, _CAPITAL, _POWER_OF_TEN = 4.63, 7.0, 21.2
"""Widths in points, in the first font."""
_NARROWEST_PROSE = 90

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
    labels: set[str] = set()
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
                for k, (part, rows) in enumerate(_pieces(block)):
                    floats += 1
                    label = _fresh_label(block.label or block.title, labels)
                    parts.append("\n".join(_table(part, rows, label, continued=k > 0)))
                    if floats % _WAITING_FLOATS == 0:
                        parts.append(r"\clearpage")
    return "\n\n".join(parts) + "\n"


def _pieces(table: Table) -> Iterator[tuple[Table, slice]]:
    """Parts that each fit a page, across and down."""
    for part in table.split(lambda part: _spare(part, *_SIZES[-1][1:]) >= 0):
        for rows in batches(len(part.rows), _ROWS_ON_A_PAGE // (2 if part.prose else 1)):
            yield part, rows


def _fresh_label(name: str, taken: set[str]) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    label = start = "tab:" + re.sub(r"[^A-Za-z0-9.]+", "-", letters).strip("-")[:100]
    count = 1
    while label in taken:
        count += 1
        label = f"{start}-{count}"
    taken.add(label)
    return label


def _width(text: str) -> float:
    """In points: close for a number, and on the safe side for words."""
    if match := NUMBER.fullmatch(text):
        power = str(int(match[2])) if match[2] else ""
        raised = _POWER_OF_TEN + 3.7 * len(power) + 2.2 * power.count("-") if power else 0
        return _width(match[1].replace("-", "M") + " ") - _DIGIT / 2 + raised
    return sum(map(_character_width, plain(text, 100)))


def _character_width(c: str) -> float:
    if c in " .,:;()[]'iljft":
        return 0.65 * _DIGIT
    if c.isdigit() or (c.islower() and c.isascii() and c not in "mw"):
        return _DIGIT if c.isdigit() else 1.05 * _DIGIT
    return 1.1 * _CAPITAL if c.isascii() else len(_character(c)) * _DIGIT


def _spare(table: Table, scale: float, padding: int) -> float:
    """The points that a table leaves of the line, with its phrases at their narrowest."""
    columns = zip(table.head, *table.rows, *table.foot, strict=True)
    widths = [scale * max(map(_width, column)) for column in columns]
    if table.prose:
        widths[-1] = min(widths[-1], _NARROWEST_PROSE)
    return _LINE - sum(widths) - 2 * padding * len(widths)


def _table(table: Table, rows: slice, label: str, *, continued: bool) -> Iterator[str]:
    last = rows.stop == len(table.rows)
    size, scale, padding = next((s for s in _SIZES if _spare(table, *s[1:]) >= 0), _SIZES[-1])
    align = ["l" if k in table.words else "r" for k in range(len(table.head))]
    room = _NARROWEST_PROSE + max(_spare(table, scale, padding), 0)
    if table.prose and max(scale * _width(row[-1]) for row in table.rows) > room:
        align[-1] = f"p{{{room:.0f}pt}}"
    yield r"\begin{table}[htbp]"
    yield rf"\centering{size}\setlength{{\tabcolsep}}{{{padding}pt}}"
    yield rf"\caption{{{_escaped(plain(table.title, 300))}{' (continued)' if continued else ''}}}"
    yield rf"\label{{{label}}}\smallskip"
    yield from (
        rf"\begin{{tabular}}{{{''.join(align)}}}",
        r"\toprule",
        _row(table.head),
        r"\midrule",
    )
    ragged = align[-1].startswith("p")
    yield from (_row(row, ragged=ragged) for row in table.rows[rows])
    if table.foot and last:
        yield from (r"\midrule", *map(_row, table.foot))
    yield from (r"\bottomrule", r"\end{tabular}")
    for note in table.notes if last else ():
        yield rf"\par\smallskip {_escaped(note)}"
    yield r"\end{table}"


def _row(row: Row, *, ragged: bool = False) -> str:
    cells = [_cell(text) for text in row]
    if ragged:
        cells[-1] = rf"\raggedright {cells[-1]}"
    return " & ".join(cells) + (r" \tabularnewline" if ragged else r" \\")


def _cell(text: str) -> str:
    if match := NUMBER.fullmatch(text):
        return rf"${match[1]}\times10^{{{int(match[2])}}}$" if match[2] else f"${text}$"
    return {NOTHING: "--", PLUS_MINUS: r"$\pm$"}.get(text) or _escaped(plain(text, 100))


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
