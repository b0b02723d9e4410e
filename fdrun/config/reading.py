"""A file's bytes to a tree of nodes. Nothing in the file can construct an object or run code."""

import codecs
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

import yaml

from fdrun import limits
from fdrun.config.composer import Composer, too_deep
from fdrun.config.document import Node
from fdrun.errors import ConfigError, quote

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NOT_TEXT = re.compile("[\x00-\x08\x0b\x0e-\x1f\x7f-\x84\x86-\x9f\ud800-\udfff\ufffe\uffff]")


def read_file(path: Path, shown: str, mistakes: list[str]) -> Node:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{shown}: cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > limits.FILE_BYTES:
        raise ConfigError(
            f"{shown}: the file is over the limit of {limits.FILE_BYTES:,} bytes. Check that it "
            "is a config; if so, shorten it or split the study."
        )
    return read_text(decode(data, shown), shown, mistakes)


def decode(data: bytes, shown: str) -> str:
    """UTF-8, UTF-16 or UTF-32; failing those, Windows-1252."""
    marked = [name for mark, name in _MARKS if data.startswith(mark)]
    if not marked and data[:200].count(0) > len(data[:200]) / 3:
        marked = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in marked or ("utf-8", "cp1252"):
        try:
            return data.decode(encoding).lstrip("\ufeff")
        except UnicodeDecodeError:
            continue
    raise ConfigError(f"{shown}: the file is not text in a known encoding. Save it as UTF-8.")


def read_text(text: str, shown: str, mistakes: list[str], *, lines: bool = True) -> Node:
    """Repeated keys are added to `mistakes`; what stops the reading is raised."""
    # No-break spaces come with text copied from a page, and Ctrl-Z with old DOS editors.
    text = re.sub("[\xa0\u202f\x0c]", " ", re.sub("\r\n?", "\n", text)).rstrip("\x1a\x00")
    # Tabs on empty lines, and the fence of a block copied from Markdown. No line is removed.
    text = re.sub(r"(?m)^[ \t]+(?=#|$)|^```\w* *$", "", text)
    # An accent may be a character of its own, as in text from macOS. Names must match either way.
    text = re.sub(".[\u0300-\u036f]{1,4}", lambda m: unicodedata.normalize("NFC", m[0]), text)

    def place(line: int) -> str:
        return f"{shown}, line {line + 1}" if lines else shown

    if found := _NOT_TEXT.search(text):
        raise ConfigError(
            f"{place(text.count(chr(10), 0, found.start()))}: there is a control character "
            f"(U+{ord(found[0]):04X}). Remove it, or save the file as plain text in UTF-8."
        )
    composer = Composer(mistakes)
    try:
        for event in yaml.parse(text, Loader=_LOADER):
            composer.take(event, place(event.start_mark.line if event.start_mark else 0))
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text.split("\n"), place) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        reason = " ".join(str(error).split())
        raise ConfigError(f"{shown}: this is not valid YAML ({reason}). Correct it.") from None
    return composer.finish() or Node(None, shown)


def _syntax_error(
    error: yaml.MarkedYAMLError, lines: list[str], place: Callable[[int], str]
) -> ConfigError:
    marks = [m.line for m in (error.problem_mark, error.context_mark) if m and m.line < len(lines)]
    for line in marks:
        if "\t" in lines[line][: len(lines[line]) - len(lines[line].lstrip())]:
            return ConfigError(f"{place(line)}: a tab is used to indent. Indent with spaces.")
    line = marks[0] if marks else 0
    if "nesting" in (error.problem or ""):  # The parser looks ahead, and may notice it first.
        return too_deep(place(line))
    fix = "Check the indentation and the space after each colon, here and on the line before."
    if "flow" in (error.context or "") or "quoted" in (error.context or ""):
        line = marks[-1] if marks else line
        fix = "Close each bracket and quote. Inside { } or [ ], put a formula in quotes."
    elif len(marks) > 1 and marks[1] < line and re.match(r"\s*\w+\s*(:\S|=)", lines[marks[1]]):
        line, fix = marks[1], "Write 'key: value', with a colon and a space."
    elif re.search(r":\s+[\[({*&>|%@-]", lines[line]):
        fix = "Put a formula that starts with a sign or a bracket in quotes."
    return ConfigError(
        f"{place(line)}: this is not valid YAML ({error.problem}), at {quote(lines[line].strip())}."
        f" {fix}"
    )
