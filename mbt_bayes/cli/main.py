"""The mbt-bayes command: its subcommands, and how errors and warnings reach the user."""

import atexit
import errno
import gc
import io
import sys
import warnings
from importlib import import_module
from typing import Any

import click

from mbt_bayes import __version__
from mbt_bayes.errors import DataError, FitError

COMMANDS = (
    "report", "fit", "select", "compare", "scenario", "founders", "forecast", "hindcast",
    "update", "simulate", "check",
)  # fmt: skip


def _collect_less_garbage() -> None:
    """The libraries make a million lasting objects. Searching them takes a fifth of a short run."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # spares the searches that Python makes as it exits


class _Commands(click.Group):
    """Each subcommand is the function of that name, in the module of that name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(import_module(f"mbt_bayes.cli.{cmd_name}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        # Redirected on Windows, output is in a code page that may lack the letters of a name.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        _collect_less_garbage()
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: click.echo(f"Warning: {message}", err=True)  # type: ignore[assignment]
            try:
                return super().invoke(ctx)
            except (DataError, FitError) as error:
                click.echo(f"Error: {error}", err=True)
                ctx.exit(2)
            except OSError as error:  # in printing, say, or in the compiler's own files
                if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                    raise
                sys.stdout = io.StringIO()  # or else Python tries to flush it again, as it exits
                click.echo(f"Error: {error.strerror}. Free some space, and run it again.", err=True)
                ctx.exit(2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Fit Markovian binary trees to life histories, or to a table of rates by age.

    Exit status: 0 done, 2 bad input, 3 written but not converged.
    """
