"""The command that checks another solver's table: verify."""

import sys
import textwrap
from pathlib import Path
from typing import Any

import click

from fdrun import limits
from fdrun.cli import common, options
from fdrun.errors import ConfigError, quote

_STANDARD_INPUT = "-"


@click.command()
@click.argument("file", type=click.Path(allow_dash=True, readable=False))
@click.option(
    "--size",
    metavar="COLUMN",
    help="The column that measures the grid.  [default: h, dx, dt, n, cells, dofs...]",
)
@click.option(
    "--size-is",
    type=click.Choice(["spacing", "count"]),
    help="What the size is, if its name does not say.",
)
@click.option(
    "--dimension",
    type=click.IntRange(1, 4),
    metavar="D",
    help="The size is a total count, in D dimensions.",
)
@click.option(
    "--errors", metavar="A,B", help="Columns that are errors, besides error..., l2, linf..."
)
@click.option("--values", metavar="A,B", help="Columns that are values.  [default: the rest]")
@click.option("--order", type=float, metavar="P", help="The scheme's formal order, if known.")
@click.option(
    "--decimal",
    type=click.Choice(["point", "comma"]),
    help="The decimal mark, if the file leaves it open.",
)
@options.together(options.output, options.pdf)
def verify(
    file: str,
    order: float | None,
    out: Path | None,
    no_plots: bool,
    form: str,
    pdf: bool,
    **choices: Any,
) -> None:
    """Find orders and error bars for another solver's table.

    FILE is a text table, such as a spreadsheet's CSV, with a header and one row for each grid; or
    - for standard input. Errors get their observed orders. Values get an extrapolated value, an
    uncertainty and the grid convergence index (GCI) of Celik et al. (2008).

    \b
    Examples:
      fdrun verify drag.csv --dimension 2 --order 2
      ./my-solver | fdrun verify - --format latex
    """
    source = "standard input" if file == _STANDARD_INPUT else quote(file, 200)[1:-1]
    data = _read(file, source)

    from fdrun.report.files.folder import folder_name
    from fdrun.verify import output, tables, verification
    from fdrun.verify.ladder import Choices

    found = verification.verify(data, source, Choices(**choices), order)
    folder = common.writable(out or Path("results", folder_name(f"verify-{Path(file).stem}")))
    if Path(file).resolve() in [(folder / name).resolve() for name in output.FILES]:
        raise ConfigError(f"{source}: the results would replace it. Choose another --out.")
    try:
        common.show(tables.render(found, form), form)
    finally:  # A closed pipe must not cost the files.
        output.write(found, folder, plots=not no_plots, pdf=pdf)
    if found.ladder.left_out:
        listed = ", ".join(map(quote, found.ladder.left_out))
        common.note(_wrapped(f"columns left out: {listed}. To use one, name it with --values."))
    for warning in found.warnings:
        common.warn(_wrapped(warning))
    click.echo(f"Results are in {folder}", err=True)


def _read(file: str, source: str) -> bytes:
    """Up to one byte over the limit, which is enough to refuse the file."""
    if file == _STANDARD_INPUT and sys.stdin is None:
        raise ConfigError("standard input is closed. Name a file.")
    try:
        with click.open_file(file, "rb") as stream:
            return bytes(stream.read(limits.FILE_BYTES + 1))
    except OSError as error:
        raise ConfigError(f"{source}: cannot be read: {error.strerror}. Check the path.") from None


def _wrapped(message: str) -> str:
    """To 80 columns, with room for the word in front."""
    return textwrap.fill(message, 80 - len("warning: "), subsequent_indent="  ")


COMMANDS = (verify,)
