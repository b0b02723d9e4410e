"""The commands that only tell: list, new, check and schema."""

import dataclasses
import json
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from fdrun.cli import common, options
from fdrun.config import bundled

Listing = tuple[Sequence[str], Sequence[Sequence[object]]]


def _problems() -> Listing:
    rows = [
        (name, bundled.summary_of(name)) for name in bundled.names() if name != bundled.TEMPLATE
    ]
    return ("problem", "what it is"), rows


def _names(cls: Any) -> str:
    return str(cls.name) + (f" ({', '.join(cls.aliases)})" if cls.aliases else "")


def _described(cls: Any) -> str:
    choices = ", ".join(field.name for field in dataclasses.fields(cls))
    return str(cls.summary()) + (f" Options: {choices}." if choices else "")


def _methods() -> Listing:
    from fdrun.methods import METHODS

    ranked = sorted(METHODS, key=lambda cls: (cls.order, cls.name))
    rows = [
        (_names(cls), cls.order, f"{_described(cls)}\n{cls.reach.describe()}") for cls in ranked
    ]
    return ("method", "order", "what it is, and what it can solve"), rows


def _solvers() -> Listing:
    from fdrun.solvers import SOLVERS

    return ("solver", "what it is"), [(_names(cls), _described(cls)) for cls in SOLVERS]


def _tables() -> Listing:
    from fdrun import published

    return ("id", "what `fdrun reproduce ID` recomputes"), published.tables()


def _wrapped(cell: object, width: int) -> str:
    lines = str(cell).split("\n")
    return "\n".join(textwrap.fill(line, width, break_on_hyphens=False) for line in lines)


_LISTINGS: dict[str, Callable[[], Listing]] = {
    "problems": _problems,
    "methods": _methods,
    "solvers": _solvers,
    "tables": _tables,
}


@click.command("list")
@click.argument("what", required=False, type=click.Choice(list(_LISTINGS), case_sensitive=False))
@options.plugin
def list_(what: str | None, plugins: Sequence[Path]) -> None:
    """Show the problems, methods, solvers and tables.

    \b
    Examples:
      fdrun list methods
      fdrun list methods --plugin cubic.py
    """
    from tabulate import tabulate

    common.load_plugins(plugins)
    tables = []
    for name in [what] if what else _LISTINGS:
        head, rows = _LISTINGS[name]()
        wrapped = [[_wrapped(row[0], 28), *row[1:-1], _wrapped(row[-1], 62)] for row in rows]
        tables.append(tabulate(wrapped, head, disable_numparse=True))
    click.echo("\n\n".join(tables))


@click.command()
@click.argument("name", default=bundled.TEMPLATE, shell_complete=options.complete_bundled)
def new(name: str) -> None:
    """Print a commented config to start from.

    NAME is any of `fdrun list problems`; with none, it prints a template.

    \b
    Examples:
      fdrun new > mine.yaml
      fdrun new duct-triangle > duct.yaml
    """
    common.show(bundled.text_of(name))


@click.command()
@click.argument("config", shell_complete=options.complete_config)
@options.config
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Also draw the shape, as shape.png and shape.svg in this folder.",
)
def check(config: str, out: Path | None, **changes: Any) -> None:
    """Validate a config without solving it.

    Shows the equation and all its data, typed or derived; a sketch of the shape; and its
    singular places.

    \b
    Example:
      fdrun check star-robin
    """
    experiment = common.load_experiment(config, **changes)

    from fdrun.report.text.check import describe
    from fdrun.study.admission import admit

    doubts = admit(experiment)
    for message in experiment.notes:
        common.note(message)
    for message in doubts:
        common.warn(message)
    folder = out and common.writable(out)
    common.show(describe(experiment), "table")
    if folder:
        from fdrun.report.output import write_shape

        click.echo(f"\nThe drawing is {write_shape(experiment, folder)[0]}.")


@click.command()
@options.plugin
def schema(plugins: Sequence[Path]) -> None:
    """Print the config's JSON Schema, for editors.

    \b
    Example:
      fdrun schema > fdrun.schema.json

    \b
    Then start a config with this line:
      # yaml-language-server: $schema=fdrun.schema.json
    """
    from fdrun.config.json_schema import json_schema

    common.load_plugins(plugins)
    click.echo(json.dumps(json_schema(bundled.names()), indent=2))


COMMANDS = (list_, new, check, schema)
