"""What commands share while they run: messages, the progress bar, and loading a config."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from fdrun.config.experiment import Experiment


def say(kind: str, message: str) -> None:
    start = "\r\x1b[K" if sys.stderr.isatty() else ""  # Clear the progress bar's line.
    click.echo(f"{start}{kind}: {message}", err=True, color=True)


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

        layout = "{bar:24} {n}/{total}  {elapsed}  {desc}"
        with tqdm(total=1, leave=False, bar_format=layout, dynamic_ncols=True) as bar:

            def show(done: int, total: int, current: str) -> None:
                bar.n, bar.total = done, total
                bar.set_description_str(current)

            yield show


def load_plugins(paths: Sequence[Path]) -> None:
    from fdrun.config import plugins

    files = [plugins.PluginFile.read(path) for path in paths]
    with contextlib.redirect_stdout(sys.stderr):
        for message in filter(None, [*plugins.load_installed(), *map(plugins.load_file, files)]):
            warn(message)


def load_experiment(
    config: str, plugins: Sequence[Path], settings: Sequence[str], **overrides: Any
) -> "Experiment":
    from fdrun.config.loading import load

    load_plugins(plugins)
    return load(config, settings, **overrides)
