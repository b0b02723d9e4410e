"""Load outside methods and solvers: from installed packages, or from a file named by the user.

A config can name a method, and never the code behind it.
"""

import functools
import hashlib
import inspect
import linecache
import sys
import threading
import traceback
import types
from dataclasses import dataclass
from importlib import metadata, util
from pathlib import Path
from typing import Any

from fdrun.errors import ConfigError
from fdrun.methods import METHODS
from fdrun.registry import Registry
from fdrun.solvers import SOLVERS

_GROUPS: dict[str, Registry[Any]] = {"fdrun.methods": METHODS, "fdrun.solvers": SOLVERS}
_LOCK = threading.Lock()


@dataclass(frozen=True)
class PluginFile:
    """A file's text, which travels to workers that may not share the disk."""

    name: str
    source: str

    @classmethod
    def read(cls, path: Path) -> "PluginFile":
        try:
            return cls(str(path), util.decode_source(path.read_bytes()))
        except (OSError, SyntaxError, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise ConfigError(f"--plugin {path}: cannot be read: {reason}. Check it.") from None

    @property
    def module(self) -> str:
        return "fdrun_plugin_" + hashlib.sha256(self.name.encode(errors="replace")).hexdigest()[:16]


LOADED: dict[str, PluginFile] = {}
"""The files that have been loaded, by the name of their module."""


def load_file(plugin: PluginFile) -> str | None:
    """Run a plugin file, which registers what it defines. Returns a warning if it is broken."""
    with _LOCK:
        if LOADED.get(plugin.module) == plugin:
            return None
        _forget(plugin.module)
        module = sys.modules[plugin.module] = types.ModuleType(plugin.module)
        module.__file__ = plugin.name
        linecache.checkcache(plugin.name)
        try:
            exec(compile(plugin.source, plugin.name, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            _forget(plugin.module)
            return _broken(plugin.name, error, plugin.name)
        if not any(cls.__module__ == plugin.module for r in _GROUPS.values() for cls in r):
            return (
                f"the plugin {plugin.name} registers nothing. Put @fdrun.register_method or "
                "@fdrun.register_solver above its class."
            )
        LOADED[plugin.module] = plugin
        return None


def _forget(module: str) -> None:
    LOADED.pop(module, None)
    for registry in _GROUPS.values():
        registry.forget(module)


@functools.cache
def load_installed() -> tuple[str, ...]:
    """Load every entry point, which names a class or a module. Returns a warning for each broken one."""
    warnings, entry_points = [], metadata.entry_points()
    for group, registry in _GROUPS.items():
        for entry in entry_points.select(group=group):
            try:
                loaded = entry.load()
                if isinstance(loaded, type):
                    registry.register(loaded)
            except (Exception, SystemExit) as error:
                warnings.append(_broken(f"{entry.name} ({entry.value})", error))
    return tuple(warnings)


def _broken(name: str, error: BaseException, file: str = "") -> str:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    line = f" at line {frames[-1].lineno}" if frames else ""
    return f"the plugin {name} is broken{line} and was skipped: {type(error).__name__}: {error}"


def fingerprint(cls: type) -> str:
    """A digest of the code behind a class: its file, or its whole package."""
    digests = [_digest(base.__module__.split(".")[0], base) for base in cls.__mro__[:-1]]
    return hashlib.sha256("".join(dict.fromkeys(digests)).encode()).hexdigest()


def _digest(package: str, cls: type) -> str:
    if package in LOADED:
        return LOADED[package].source
    if package in sys.stdlib_module_names and package != "__main__":
        return ""
    if getattr(sys.modules.get(package), "__file__", None):
        return _package_digest(package)
    # A class typed into a notebook has no file, so its methods' code stands for it.
    functions = (f for f in vars(cls).values() if inspect.isfunction(f))
    return repr(
        [(f.__code__.co_code, f.__code__.co_consts, f.__code__.co_names) for f in functions]
    )


@functools.cache
def _package_digest(package: str) -> str:
    path = Path(str(sys.modules[package].__file__))
    files = sorted(path.parent.rglob("*.py")) if path.name == "__init__.py" else [path]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
