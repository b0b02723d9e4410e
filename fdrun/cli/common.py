"""What commands share while they run: messages, the progress bar, and loading a config."""

import contextlib
import importlib.util
import io
import os
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fdrun.errors import ConfigError, quote

if TYPE_CHECKING:
    from fdrun.config.experiment import Experiment


def say(kind: str, message: str) -> None:
    text = f"{kind}: {message}"
    if sys.stderr.isatty():  # Clear the progress bar's line, and break lines between words.
        width = shutil.get_terminal_size().columns
        breaks: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
        text = "\r\x1b[K" + textwrap.fill(text, width, subsequent_indent="  ", **breaks)
    click.echo(text, err=True, color=True)


def show(text: str, form: str = "") -> None:
    """To standard output. What goes to a file for a program to read is UTF-8 on every system."""
    if form != "table" and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    click.echo(text.rstrip("\n"), sys.stdout)


def note(message: str) -> None:
    say("note", message)


def warn(message: str) -> None:
    say("warning", message)


@contextlib.contextmanager
def progress() -> Iterator[Callable[[int, int, str], None]]:
    """A bar on a terminal, and silence otherwise. Meanwhile stray prints go to standard error."""
    with contextlib.redirect_stdout(sys.stderr):
        if not sys.stderr.isatty():
            yield lambda done, total, current: None
            return
        from tqdm import tqdm

        layout = "{bar:16} {n}/{total}  {elapsed}  {desc}"
        with tqdm(total=1, leave=False, bar_format=layout, dynamic_ncols=True) as bar:

            def advance(done: int, total: int, current: str) -> None:
                bar.n, bar.total = done, total
                bar.set_description_str(current)

            yield advance


def writable(folder: Path) -> Path:
    """Refuse a folder that cannot be written now, and not after the work."""
    if any(len(os.fsencode(part)) > 255 for part in folder.parts):
        raise ConfigError(f"{quote(folder)} is too long for a folder's name. Shorten --out.")
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise ConfigError(
            f"cannot write to {folder}: {existing} is not a writable folder. Choose another with "
            "--out."
        )
    return folder


def load_plugins(paths: Sequence[Path]) -> None:
    from fdrun.config import plugins

    files = [plugins.PluginFile.read(path) for path in paths]
    with contextlib.redirect_stdout(sys.stderr):
        for message in filter(None, [*plugins.load_installed(), *map(plugins.load_file, files)]):
            warn(message)


def load_experiment(
    config: str,
    plugins: Sequence[Path],
    settings: Sequence[str],
    sweeps: Sequence[str],
    **overrides: Any,
) -> "Experiment":
    if "numpy" not in sys.modules:
        _import_numpy_lightly()
    from fdrun.config.loading import load

    load_plugins(plugins)
    return load(config, [*settings, *map(_as_setting, sweeps)], **overrides)


def _import_numpy_lightly() -> None:
    """SciPy copies every name in NumPy, which would load these tools. Now their first use does."""
    import numpy as np

    for name in ("f2py", "testing"):
        spec = importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader and spec.name not in sys.modules:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(np, name, module)


def _as_setting(sweep: str) -> str:
    key, equals, listed = sweep.partition("=")
    if not (key.strip() and equals and listed.strip()):
        raise ConfigError(f"--sweep {quote(sweep)}: write KEY=A,B,C, as in --sweep k=15,50,167.")
    listed = listed.strip()
    return f"sweep.{key.strip()}=" + (listed if listed[0] in "[{" else f"[{listed}]")
