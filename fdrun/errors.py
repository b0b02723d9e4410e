"""The errors that fdrun raises on purpose. Each message is meant for the user as it stands."""

import difflib
from collections.abc import Iterable, Sequence

KeyPath = Sequence[str | int]
"""The way to a value of a config, as in ("problem", "boundary", 0)."""
Mistake = tuple[KeyPath, str]
"""What is wrong or doubtful there, and the fix."""


def in_problem(key: str) -> KeyPath:
    """The path to a dotted key of the problem."""
    return ("problem", *(int(part) if part.isdecimal() else part for part in key.split(".")))


class FdrunError(Exception):
    """Base of every error below."""


class ConfigError(FdrunError):
    """The input is wrong. The command line exits with status 2."""


class FormulaError(ConfigError):
    """A formula cannot be read."""


class IllPosedError(ConfigError):
    """The problem has no unique solution, or the grid cannot see it.

    `key` is the problem's key that is at fault, with dots as in `materials.1.beta`, so that its
    line can be shown.
    """

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


class SolveError(FdrunError):
    """One run failed. The other runs are kept, and the command line exits with status 1."""


class OutputError(FdrunError):
    """A result could not be written."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the valid word closest to a misspelt one, or else lists them all."""
    lowered = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower()[:100], lowered, n=1, cutoff=0.6)
    if close:
        return f"Did you mean {quote(lowered[close[0]])}?"
    listed = [quote(choice)[1:-1] for choice in lowered.values()]
    return f"Choose from: {', '.join(listed[:60])}." if listed else "There is none to choose from."


def quote(text: object, length: int = 60) -> str:
    """A user's text, short and on one line, for use inside a message."""
    shown = "".join(c if c.isprintable() else " " for c in str(text)[: length + 1])
    return f"'{shown[:length]}...'" if len(shown) > length else f"'{shown}'"
