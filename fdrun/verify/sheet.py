"""A file's bytes to named columns of text.

Each separator is tried in turn, and the one that finds the most rows of numbers is kept. The header
is the line above those rows that best fits them. What stands above the header is a title. Below it,
no line with a number in it is dropped, unless it is marked as a comment.
"""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from fdrun import limits
from fdrun.config.reading import decode
from fdrun.errors import ConfigError, quote
from fdrun.immutable import immutable
from fdrun.verify import names
from fdrun.verify.numerals import Cell, is_number

MOST_LINES = 1000
"""Empty lines are not counted."""
MOST_COLUMNS = 100
LONGEST_LINE = 10_000

_SEPARATORS = ("\t", ";", "|", "&", ",", " ")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMMENT = re.compile(r'\s*(?!#[A-Z/0]+[!?]|#N/A)(?:[#%!](?![,;\t])[#%!]*|//)\s*|\s*(?="#)')
"""A spreadsheet's #DIV/0! is not a comment, nor is a column that is called #."""
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|average:?|mean:?", re.IGNORECASE)
_END_OF_LINE = re.compile(r"(?<=[^\s,;]) +# [^,;\t\"]*$|\\\\ *(\\hline *)?$")
"""A comment after the numbers, or the end of a row in LaTeX."""
_NO_CONTENT = re.compile(r"[-=_+:|,;\"\s]*|```\w*|\\(hline|\w+rule|begin|end)\b.*|\"?sep=.\"?")
_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff\x00\x1a]")
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [\[(][^\s\[(]*[\])](?!\S))?)')
"""Between spaces: text in quotes, or a word with its unit."""


@immutable
class Column:
    name: str
    cells: Sequence[Cell]
    role: names.Role


@immutable
class Sheet:
    source: str
    columns: Sequence[Column]
    separator: str
    warnings: Sequence[str]


@immutable
class _Line:
    number: int
    text: str
    comment: bool
    cells: list[str]
    numbers: int
    """How many of the cells are numbers."""

    @property
    def is_row(self) -> bool:
        """It has room for a size and one result."""
        return not self.comment and self.numbers >= 2

    @property
    def width(self) -> int:
        return max((k for k, cell in enumerate(self.cells, 1) if cell), default=0)


def read_sheet(data: bytes, source: str, size: str | None = None) -> Sheet:
    """`source` names the file in messages. `size` is a name that the header is known to hold."""
    texts = _text_lines(data, source)
    splits = {mark: [_split(k, text, mark) for k, text in texts] for mark in _SEPARATORS}
    separator = max(splits, key=lambda mark: _fitness(splits[mark]))
    lines = splits[separator]
    if not any(line.is_row for line in lines):
        raise ConfigError(
            f"{source}: no line holds two numbers. Give one row for each grid, with its size and "
            "its results, set apart by commas, semicolons, tabs or spaces."
        )
    width = Counter(line.width for line in lines if line.is_row).most_common(1)[0][0]
    header = _header(lines, width, size)
    above = [line for line in lines[: lines.index(header)] if line.is_row] if header.number else []
    if sum(line.numbers == line.width for line in above) > 1:
        raise _second_table(f"{source}, line {header.number}")
    below = [line for line in lines if not line.comment and line.number > header.number]
    head = _names(header, width, separator)
    if len(head) > MOST_COLUMNS:
        raise ConfigError(
            f"{source}: the table is over the limit of {MOST_COLUMNS} columns. Keep the ones that "
            "matter, with one row for each grid."
        )
    roles = [names.role(name) for name in head]
    rows, warnings = [], []
    for line in below:
        place = f"{source}, line {line.number}"
        if line.cells == header.cells:
            raise _second_table(place)
        if line.numbers and any(map(_TOTAL.fullmatch, line.cells)):
            raise ConfigError(f"{place}: this row is a total or a mean, not a grid. Remove it.")
        if _is_remark(line, separator):
            warnings.append(f"{place} is not a row of numbers and is left out: {quote(line.text)}.")
        else:
            rows.append([Cell(text, place) for text in _fitted(line, roles, separator, place)])
    columns = [
        Column(name or f"column_{k + 1}", [row[k] for row in rows], roles[k])
        for k, name in enumerate(head)
        if any(row[k].text for row in rows) or name
    ]
    return Sheet(source, columns, separator, warnings)


def _second_table(place: str) -> ConfigError:
    return ConfigError(f"{place}: a second table starts here. Give each table its own file.")


def _text_lines(data: bytes, source: str) -> list[tuple[int, str]]:
    """The lines that hold something, each with its number."""
    if data.startswith(_WORKBOOKS):
        raise ConfigError(f"{source}: this is a workbook or an archive. Save the sheet as CSV.")
    if len(data) > limits.FILE_BYTES:
        raise ConfigError(
            f"{source}: the file is over the limit of {limits.FILE_BYTES:,} bytes. Give a table "
            "with one row for each grid."
        )
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", decode(data, source)))
    lines: list[tuple[int, str]] = []
    unfinished = False
    for number, line in enumerate(re.split("\r\n|\r|\n", text), 1):
        if len(line) > LONGEST_LINE:
            raise ConfigError(
                f"{source}, line {number}: the line is over the limit of {LONGEST_LINE:,} "
                "characters. Give one row for each grid."
            )
        line = re.sub(r"[^\S\t]", " ", line)
        if unfinished and line.count('"') % 2:  # A spreadsheet's cell with a line break in it.
            lines[-1] = (lines[-1][0], f"{lines[-1][1]} {line}")
        elif not _NO_CONTENT.fullmatch(line.strip()):
            lines.append((number, line))
        else:
            continue
        unfinished = lines[-1][1].count('"') % 2 == 1 and bool(
            re.search(r'(^|[,;\t])"[^"]*$', line)
        )
    if len(lines) > MOST_LINES:
        raise ConfigError(
            f"{source}: the table is over the limit of {MOST_LINES:,} lines. Give one row for "
            "each grid."
        )
    return lines


def _split(number: int, text: str, separator: str) -> _Line:
    comment = _COMMENT.match(text)
    text = text[comment.end() :] if comment else text
    bare = _END_OF_LINE.sub("", text)
    if separator == " ":
        cells = [quoted or word for quoted, word in _WORD.findall(bare)]
    else:
        try:
            cells = next(csv.reader([bare], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:  # A quoted cell too long to be a name or a number.
            cells = [bare]
    cells = [" ".join(re.sub(r'^="(.*)"$', r"\1", cell).split()) for cell in cells]
    numbers = sum(map(is_number, cells[: MOST_COLUMNS + 1]))
    return _Line(number, text.strip(), bool(comment), cells, numbers)


def _fitness(lines: Sequence[_Line]) -> tuple[int, int]:
    """The right separator finds the most rows, and leaves the fewest cells that are not numbers."""
    rows = [line for line in lines if line.is_row]
    return len(rows), -sum(sum(map(bool, row.cells)) - row.numbers for row in rows)


def _header(lines: Sequence[_Line], width: int, size: str | None) -> _Line:
    """The line that names the columns. It may be a comment, as NumPy and gnuplot write it."""
    candidates = []
    lines_to_a_row = None
    for line in reversed(lines):
        filled = [cell for cell in line.cells[: MOST_COLUMNS + 1] if cell]
        names_size = any(
            names.matches(cell, size) if size else names.role(cell) in names.SIZES
            for cell in filled
        )
        is_text = line.numbers == 0 or (names_size and not is_number(filled[0]))
        if lines_to_a_row is not None and len(filled) >= 2 and is_text:
            fit = (names_size, line.width == width, not line.comment, -lines_to_a_row, -line.number)
            candidates.append((fit, line))
        if line.is_row:
            lines_to_a_row = 0
        elif lines_to_a_row is not None:
            lines_to_a_row += 1
    first_row = next(line.number for line in lines if line.is_row)
    # Below a row of numbers, only a line that names a size can be the header.
    candidates = [(fit, line) for fit, line in candidates if fit[0] or line.number < first_row]
    if candidates:
        fit, best = max(candidates, key=lambda candidate: candidate[0])
        if fit[0] or fit[1] or not best.comment:
            return best
    return _Line(0, "", False, [f"column_{k + 1}" for k in range(width)], 0)


def _names(header: _Line, width: int, separator: str) -> list[str]:
    if separator == " " and header.width != width:  # Names with spaces in them, set wide apart.
        apart = re.split(r"\s{2,}|\t", header.text)
        if len(apart) == width:
            return apart
    return header.cells[: header.width]


def _is_remark(line: _Line, separator: str) -> bool:
    """Units under the header, or words after the table."""
    if re.match(r"\W*\d", line.text):
        return False
    return line.numbers == 0 or (separator == " " and line.width > 3 * line.numbers)


def _fitted(line: _Line, roles: Sequence[names.Role], separator: str, place: str) -> list[str]:
    """The row's cells, one for each name in the header."""
    cells, missing = line.cells[: line.width], len(roles) - line.width
    if missing < 0:
        fix = {
            ",": "If the commas are also decimal marks, save the file with semicolons.",
            " ": "Write each number without spaces, and name every column.",
        }.get(separator, "Name every column.")
        raise ConfigError(
            f"{place}: the row has {line.width} cells, but the header has {len(roles)}. {fix}"
        )
    if separator != " " or missing == 0:
        return cells + [""] * missing
    if missing == roles.count("order"):  # The coarsest grid has no orders.
        rest = iter(cells)
        return ["" if role == "order" else next(rest) for role in roles]
    raise ConfigError(
        f"{place}: there is a gap: the row has {line.width} cells, but the header has "
        f"{len(roles)}. Fill the gap or remove the row. Put a name that has spaces in quotes."
    )
