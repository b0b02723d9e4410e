"""The options that several commands share, and their shell completion."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem

from fdrun.config import bundled

Decorator = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def complete_bundled(ctx: click.Context, param: click.Parameter, typed: str) -> list[str]:
    return [name for name in bundled.names() if name.startswith(typed)]


def complete_config(ctx: click.Context, param: click.Parameter, typed: str) -> list[CompletionItem]:
    """Bundled names and the configs in this folder; or any file, once no name fits."""
    local = [path.name for path in Path().glob("*.y*ml") if path.name.startswith(typed)]
    names = [*local, *complete_bundled(ctx, param, typed)]
    return [CompletionItem(name) for name in names] or [CompletionItem(typed, type="file")]


def _complete_methods(ctx: click.Context, param: click.Parameter, typed: str) -> list[str]:
    from fdrun.methods import METHODS

    before, comma, last = typed.rpartition(",")
    return [before + comma + cls.name for cls in METHODS if cls.name.startswith(last)]


def _complete_solver(ctx: click.Context, param: click.Parameter, typed: str) -> list[str]:
    from fdrun.solvers import SOLVERS

    return [cls.name for cls in SOLVERS if cls.name.startswith(typed)]


plugin = click.option(
    "--plugin",
    "plugins",
    multiple=True,
    metavar="FILE.py",
    type=click.Path(path_type=Path),
    help="Load methods or solvers from a Python file. Repeatable.",
)

config = together(
    click.option(
        "--methods",
        "--method",
        metavar="A,B",
        shell_complete=_complete_methods,
        help="Methods to run. One that the config also names keeps its options.",
    ),
    click.option("--ladder", metavar="20,40,80", help="Intervals along the box's longest side."),
    click.option("--norms", metavar="max,l2", help="The errors to show, such as max, l1, l2."),
    click.option(
        "--solver", metavar="NAME", shell_complete=_complete_solver, help="Linear solver."
    ),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        help="Change one key of the config, as in problem.beta=2. Repeatable.",
    ),
    click.option(
        "--sweep",
        "sweeps",
        multiple=True,
        metavar="KEY=A,B",
        help="Solve for each of these values, as in k=15,50,167. Repeatable.",
    ),
    click.option(
        "--tolerance",
        metavar="1e-8",
        help="Refine until each watched number has this relative uncertainty.",
    ),
    plugin,
)

execution = together(
    click.option(
        "--jobs",
        "-j",
        type=click.IntRange(min=1),
        default=1,
        metavar="N",
        help="Run this many grids at once, in local processes.  [default: 1]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Send the runs to a Dask cluster."),
    click.option("--fresh", is_flag=True, help="Reuse no stored run."),
)

output = together(
    click.option(
        "--out",
        type=click.Path(file_okay=False, path_type=Path),
        metavar="DIR",
        help="The folder for the results.  [default: results/<name>]",
    ),
    click.option("--no-plots", is_flag=True, help="Draw no pictures."),
    click.option(
        "--format",
        "form",
        type=click.Choice(["table", "markdown", "latex", "csv", "json"], case_sensitive=False),
        default="table",
        help="What standard output gets.  [default: table]",
    ),
)

pdf = click.option("--pdf", is_flag=True, help="Write each figure as PDF too.")

details = click.option(
    "--details", is_flag=True, help="Print every table: all grids, norms and quantities."
)
