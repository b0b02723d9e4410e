"""Load outside methods and solvers: from installed packages, or from a file named by the user.

A config can name a method, and never the code behind it.
"""

import functools
import hashlib
import secrets
import sys
import threading
import traceback
import types
from importlib import metadata, util
from pathlib import Path
from typing import Any

from fdrun import clock
from fdrun.errors import ConfigError
from fdrun.immutable import immutable
from fdrun.methods import METHODS
from fdrun.registry import Plugin, Registry
from fdrun.schema.values import options_model
from fdrun.solvers import SOLVERS

_GROUPS: dict[str, Registry[Any]] = {"fdrun.methods": METHODS, "fdrun.solvers": SOLVERS}
_LOCK = threading.Lock()


@immutable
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
        try:
            exec(compile(plugin.source, plugin.name, "exec"), vars(module))
            _check_options(plugin.module)
        except (Exception, SystemExit) as error:
            _forget(plugin.module)
            return _broken(plugin.name, error, plugin.name)
        if not any(cls.__module__ == plugin.module for cls in (*METHODS, *SOLVERS)):
            return (
                f"the plugin {plugin.name} registers nothing. Put @fdrun.register_method or "
                "@fdrun.register_solver above its class."
            )
        LOADED[plugin.module] = plugin
        return None


def _check_options(module: str) -> None:
    """An option that a config could never give shows now, and not in the middle of a command."""
    for registry in _GROUPS.values():
        for cls in [cls for cls in registry if cls.__module__ == module]:
            try:
                options_model(cls).model_json_schema()
            except Exception:
                _forget(module)
                raise


def _forget(module: str) -> None:
    LOADED.pop(module, None)
    for registry in _GROUPS.values():
        registry.forget(lambda cls: cls.__module__ == module)


@functools.cache
def load_installed() -> tuple[str, ...]:
    """Load every entry point, which names a class or a module. Returns a warning for each fault."""
    warnings, entry_points = [], metadata.entry_points()
    for group, registry in _GROUPS.items():
        for entry in entry_points.select(group=group):
            try:
                loaded = entry.load()
                if isinstance(loaded, type):
                    registry.register(loaded)
                _check_options(entry.module)
            except (Exception, SystemExit) as error:
                warnings.append(_broken(f"{entry.name} ({entry.value})", error))
    return tuple(warnings)


def _broken(name: str, error: BaseException, file: str = "") -> str:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    line = f" at line {frames[-1].lineno}" if frames else ""
    reason = f"{type(error).__name__}: {error}".split("\n")[0]
    return f"the plugin {name} is broken{line} and was skipped: {reason}"


def outside_classes(*plugins: Plugin) -> tuple[type, ...]:
    """Their classes, unless they are fdrun's own or come from a plugin file."""
    classes = dict.fromkeys(map(type, plugins))
    return tuple(c for c in classes if c.__module__.split(".")[0] not in ("fdrun", *LOADED))


def adopt(cls: type) -> None:
    """Register a class that was sent by another process."""
    (METHODS if issubclass(cls, METHODS.base) else SOLVERS).register(cls)


def fingerprint(cls: type) -> str:
    """A digest of the code behind a class and its bases: a plugin file, or a whole package."""
    digests = dict.fromkeys(map(_digest, cls.__mro__[:-1]))
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def _digest(cls: type) -> str:
    package = cls.__module__.split(".")[0]
    if package in LOADED:
        return LOADED[package].source
    if package in sys.stdlib_module_names:
        return ""
    files = (getattr(sys.modules.get(name), "__file__", None) for name in (package, cls.__module__))
    file = next(filter(None, files), None)
    if file is None or package == "__main__":
        # In a notebook or a script a class may nudge on any variable, so no stored run is trusted.
        return secrets.token_hex()
    return _files_digest(Path(file), None if package == "fdrun" else cls)


@functools.cache
def _files_digest(path: Path, reloaded: type | None) -> str:
    """Cached for each class, so that it changes when a module is reloaded and not before."""
    files = sorted(path.parent.rglob("*.py")) if path.name == "__init__.py" else [path]
    try:
        # fdrun's own source, if edited since it was imported, is not the code that is running.
        if reloaded is None and any(file.stat().st_mtime > clock.IMPORTED for file in files):
            return secrets.token_hex()
        return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    except OSError:
        return secrets.token_hex()
