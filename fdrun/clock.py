"""A clock that stands still during imports and compilation, which a run's `seconds` leave out."""

import importlib
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

IMPORTED = time.time()
"""About when this process read fdrun's source."""

_paused = 0.0


def now() -> float:
    return time.perf_counter() - _paused


@contextmanager
def untimed() -> Iterator[None]:
    global _paused
    start = now()
    try:
        yield
    finally:
        _paused += now() - start


def load(module: str) -> Any:
    """Import a heavy module at its first use, off the clock."""
    if module in sys.modules:
        return importlib.import_module(module)
    with untimed():
        return importlib.import_module(module)
