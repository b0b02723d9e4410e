"""The commands that compute: solve, convergence and reproduce."""

import os
import shlex
import sys
from pathlib import Path
from typing import Any

import click

from fdrun.cli import common, options
from fdrun.config import bundled
from fdrun.errors import ConfigError, quote


@click.command()
@click.argument("config", shell_complete=options.complete_config)
@options.together(options.config, options.execution, options.output)
def solve(config: str, **settings: Any) -> None:
    """Run a config; write tables, plots and fields.

    CONFIG is a YAML file, or a name from `fdrun list problems`. Runs that are already stored in
    the output folder are reused.

    \b
    Examples:
      fdrun solve pipe-flow
      fdrun solve star --methods lsq4 --set a=0.1 --jobs 2
    """
    _study(config, solutions=True, **settings)


@click.command()
@click.argument("config", default=bundled.DEFAULT, shell_complete=options.complete_config)
@options.together(options.config, options.execution, options.output)
def convergence(config: str, **settings: Any) -> None:
    """Compare methods over a ladder of grids.

    Writes the tables and the log-log plot. With no CONFIG it runs problem (4.8) of Othechar
    (2013), which gives Table 4.4.

    \b
    Examples:
      fdrun convergence --methods iim,mcl,mcq
      fdrun convergence circle-poisson --ladder 20,40,80 --format latex
    """
    _study(config, solutions=False, **settings)


@click.command()
@click.argument("ids", nargs=-1, metavar="[ID]...")
@options.output
def reproduce(ids: tuple[str, ...], out: Path | None, no_plots: bool, form: str) -> None:
    """Recompute published tables and figures.

    Each printed value is shown beside the computed one. An ID is a source or a table from
    `fdrun list tables`; none means all.

    \b
    Examples:
      fdrun reproduce thesis/4.4
      fdrun reproduce thesis pipe --format markdown
    """
    from fdrun import published

    folder = _writable(out or Path("results", "reproduce"))
    with common.progress() as show:
        reproduction = published.reproduce(ids, progress=show)
    try:
        click.echo(reproduction.render(form).rstrip("\n"))
    finally:
        reproduction.write(folder, plots=not no_plots, command=_command())
    _finish(folder, reproduction.ok)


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
    **changes: Any,
) -> None:
    if scheduler is not None and jobs > 1:
        raise ConfigError("--jobs has no effect with --scheduler. Keep one of them.")
    experiment = common.load_experiment(config, **changes)

    from fdrun.config.experiment import with_values
    from fdrun.report import output
    from fdrun.report.text import tables
    from fdrun.study.runner import Listener, run_study

    folder = _writable(out or Path("results", output.folder_name(experiment.name)))
    with common.progress() as show:
        listener = Listener(common.warn, show, common.note)
        study = run_study(
            experiment, folder, jobs=jobs, scheduler=scheduler, fresh=fresh, listener=listener
        )
    try:
        click.echo(tables.render(study, form).rstrip("\n"))
    finally:  # A closed pipe must not cost the files.
        output.write_study(
            study, folder, solutions=solutions, plots=not no_plots, command=_command()
        )
    for series in study.series:
        for run in series.runs:
            if run.status != "ok":
                values = with_values(series.variant.swept)
                common.say("error", f"{run.label}, n = {run.n} failed: {run.message}{values}")
    for verdict in study.verdicts:
        if not verdict.met:
            common.say("error", f"{verdict.label} missed an expectation: {verdict.message}")
    _finish(folder, study.ok)


def _writable(folder: Path) -> Path:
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


def _command() -> str:
    return shlex.join(["fdrun", *sys.argv[1:]])


def _finish(folder: Path, ok: bool) -> None:
    if sys.stderr.isatty():
        click.echo(f"\nResults are in {folder}; open report.html there.", err=True)
    click.get_current_context().exit(0 if ok else 1)


COMMANDS = (solve, convergence, reproduce)
