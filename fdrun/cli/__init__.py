"""Options, exit codes and messages. Other stages are imported only when a command needs them."""

import atexit
import contextlib
import gc
import io
import os
import sys
from typing import Any

import click

from fdrun import machine
from fdrun.cli import information, studies, verify
from fdrun.errors import ConfigError, FdrunError
from fdrun.version import __version__


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # A terminal that is not UTF-8.
                stream.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except FdrunError as error:
            for line in str(error).split("\n"):
                click.echo(f"error: {line}", err=True)
            ctx.exit(2 if isinstance(error, ConfigError) else 1)
        except KeyboardInterrupt:
            click.echo(
                "\nstopped. Finished runs are stored; run the command again to go on.", err=True
            )
            ctx.exit(130)
        except BrokenPipeError:
            raise
        except OSError as error:
            click.echo(f"error: {error}. Check the disk's space and the path.", err=True)
            with contextlib.suppress(OSError):  # Flushing at exit would fail again.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="fdrun")
def main() -> None:
    """Finite-difference experiments on shapes that do not fit the grid.

    \b
    Examples:
      fdrun convergence --methods iim,mcl,mcq
      fdrun new > mine.yaml && fdrun solve mine.yaml

    Exit status: 0 all well; 1 a run failed or an expectation was missed; 2 the input is wrong.

    \b
    Shell completion (for zsh or fish, put that name in the place of bash):
      eval "$(_FDRUN_COMPLETE=bash_source fdrun)"
    """


for _command in (*studies.COMMANDS, *verify.COMMANDS, *information.COMMANDS):
    main.add_command(_command)


def start() -> None:
    """The `fdrun` program: `main` in a process of its own."""
    machine.tune_own_process()
    atexit.register(gc.freeze)  # This spares a last search for garbage.
    # Runs use one BLAS thread. Idle ones would spin while the libraries load.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    main(prog_name="fdrun")
