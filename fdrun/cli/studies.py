"""The commands that compute: solve, convergence and reproduce."""

import shlex
import sys
from pathlib import Path
from typing import Any

import click

from fdrun.cli import common, options
from fdrun.config import bundled
from fdrun.errors import ConfigError
from fdrun.report.figures.painter import getting_ready
from fdrun.study.workers import Workers


@click.command()
@click.argument("config", shell_complete=options.complete_config)
@options.together(options.config, options.execution, options.output, options.details, options.pdf)
def solve(config: str, **settings: Any) -> None:
    """Run a config; print the answer, and write a report, plots and fields.

    CONFIG is a YAML file, or a name from `fdrun list problems`. Runs that are already stored in
    the output folder are reused.

    \b
    Examples:
      fdrun solve pipe-flow
      fdrun solve l-shape --tolerance 1e-8
      fdrun solve star --methods lsq4 --sweep a=0.1,0.2 --jobs 2
    """
    _study(config, solutions=True, **settings)


@click.command()
@click.argument("config", default=bundled.DEFAULT, shell_complete=options.complete_config)
@options.together(options.config, options.execution, options.output, options.details, options.pdf)
def convergence(config: str, **settings: Any) -> None:
    """Compare methods over a ladder of grids.

    Prints each grid's errors or values, and writes the log-log plot. With no CONFIG it runs
    problem (4.8) of Othechar (2013), which gives Table 4.4.

    \b
    Examples:
      fdrun convergence --methods iim,mcl,mcq
      fdrun convergence circle-poisson --ladder 20,40,80 --format latex
    """
    _study(config, solutions=False, **settings)


@click.command()
@click.argument("ids", nargs=-1, metavar="[ID]...")
@options.together(options.output, options.pdf)
def reproduce(ids: tuple[str, ...], out: Path | None, no_plots: bool, form: str, pdf: bool) -> None:
    """Recompute published tables and figures.

    Each printed value is shown beside the computed one. An ID is a source or a table from
    `fdrun list tables`; none means all.

    \b
    Examples:
      fdrun reproduce thesis/4.4
      fdrun reproduce thesis pipe --format markdown
    """
    from fdrun import published

    folder = common.writable(out or Path("results", "reproduce"))
    with common.progress() as show:
        reproduction = published.reproduce(ids, progress=show)
    try:
        common.show(reproduction.render(form), form)
    finally:
        reproduction.write(folder, plots=not no_plots, command=_command(), pdf=pdf)
    _finish(folder, reproduction.ok, form)


def _study(
    config: str,
    *,
    solutions: bool,
    jobs: int,
    scheduler: str | None,
    fresh: bool,
    out: Path | None,
    no_plots: bool,
    form: str,
    details: bool,
    pdf: bool,
    **changes: Any,
) -> None:
    if scheduler is not None and jobs > 1:
        raise ConfigError("--jobs has no effect with --scheduler. Keep one of them.")
    context = click.get_current_context()
    painter = None if no_plots else context.with_resource(getting_ready())
    workers = context.with_resource(Workers(may_fork="numpy" not in sys.modules))
    if jobs > 1:
        workers.get_ready(jobs)
    experiment = common.load_experiment(config, **changes)

    from fdrun.report import output
    from fdrun.report.text import tables
    from fdrun.study.runner import Listener, run_study

    folder = common.writable(out or Path("results", output.folder_name(experiment.name)))
    with common.progress() as show:
        listener = Listener(common.warn, show, common.note)
        study = run_study(
            experiment,
            folder,
            jobs=jobs,
            scheduler=scheduler,
            fresh=fresh,
            listener=listener,
            workers=workers,
        )
    view: tables.View = "details" if details else "answer" if solutions else "ladder"
    try:
        common.show(tables.render(study, form, view), form)
    finally:  # A closed pipe must not cost the files.
        output.write_study(
            study,
            folder,
            solutions=solutions,
            plots=not no_plots,
            command=_command(),
            pdf=pdf,
            painter=painter,
        )
    for message in (*tables.failures(study), *tables.missed(study)):
        common.say("error", message)
    _finish(folder, study.ok, form)


def _command() -> str:
    return shlex.join(["fdrun", *sys.argv[1:]])


def _finish(folder: Path, ok: bool, form: str) -> None:
    """The other formats are for files and programs, which must get nothing else."""
    if form == "table" or sys.stderr.isatty():
        click.echo(f"\nResults are in {folder}; open report.html there.", err=form != "table")
    click.get_current_context().exit(0 if ok else 1)


COMMANDS = (solve, convergence, reproduce)
