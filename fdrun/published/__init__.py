"""The values printed in the sources, and the comparison of fdrun's own with them."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from fdrun.published.catalogue import ENTRIES, select

if TYPE_CHECKING:
    from fdrun.published.reproduction import Reproduction

__all__ = ["reproduce", "tables"]


def tables() -> list[tuple[str, str]]:
    """The ID and description of every table and figure."""
    return [(entry.id, entry.description) for entry in ENTRIES]


def reproduce(
    ids: Sequence[str] = (), *, progress: Callable[[int, int, str], None] | None = None
) -> "Reproduction":
    """Compute what the IDs name; with none, everything."""
    entries = select(ids)

    from fdrun.published.reproduction import Reproduction

    return Reproduction.of(entries, progress or (lambda done, total, current: None))
