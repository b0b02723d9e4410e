"""Compile a loop with numba, and keep the machine code on disk where that is possible.

The cache only saves time. Whatever is wrong with it (a file that a crash left empty, a full disk,
a folder that belongs to another user), the loop is compiled again and the run goes on.
"""

import contextlib
import getpass
import os
import stat
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from fdrun import clock

Loop = Callable[..., None]

_OPTIONS = {"nogil": True, "fastmath": {"contract", "nsz"}, "error_model": "numpy"}
_COMPILING = threading.Lock()


def compiled(loop: Loop) -> Loop:
    """Compile for each new kind of arguments, or load from the cache, off the clock."""
    cached = _with_cache(loop)
    kernels: dict[object, Any] = {}

    def call(*arguments: Any) -> None:
        kind = tuple(map(_kind, arguments))
        if kind not in kernels:
            with _COMPILING, clock.untimed():
                kernels[kind] = _compile(loop, cached, tuple(map(numba.typeof, arguments)))
        kernels[kind](*arguments)

    return call


def _kind(argument: Any) -> object:
    """What tells one signature from another here, found much faster than by `numba.typeof`."""
    return (len(argument), _kind(argument[0])) if isinstance(argument, tuple) else type(argument)


def _compile(loop: Loop, cached: Any, signature: tuple[Any, ...]) -> Any:
    """A kernel that is ready for the signature. A fault of the loop itself is raised at the end."""
    with contextlib.suppress(Exception):  # Unpickling a damaged file can raise almost anything.
        cached.compile(signature)
        return cached
    if signature in cached.signatures:  # It was compiled, and only saving it failed.
        return cached
    with contextlib.suppress(Exception):
        cached.recompile()  # This empties the cache's index, so that the damage is written over.
        cached.compile(signature)
        return cached
    uncached = numba.njit(**_OPTIONS)(loop)
    uncached.compile(signature)
    return uncached


def _with_cache(loop: Loop) -> Any:
    """numba caches beside the source, or failing that in the user's cache folder."""
    with contextlib.suppress(RuntimeError, OSError):  # Neither can be written to.
        return numba.njit(cache=True, **_OPTIONS)(loop)
    numba.config.CACHE_DIR = _private_folder()
    with contextlib.suppress(RuntimeError, OSError):
        return numba.njit(cache=True, **_OPTIONS)(loop)
    return numba.njit(**_OPTIONS)(loop)


def _private_folder() -> str:
    """A temporary folder that no other user can have put code into; empty if there is none."""
    try:
        folder = Path(tempfile.gettempdir(), f"fdrun-numba-{getpass.getuser()}")
        folder.mkdir(mode=stat.S_IRWXU, exist_ok=True)
        status = folder.lstat()
    except (OSError, KeyError):
        return ""
    if not hasattr(os, "getuid"):  # On Windows each user has a temporary folder of their own.
        return str(folder)
    open_to_others = status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    return str(folder) if status.st_uid == os.getuid() and not open_to_others else ""
