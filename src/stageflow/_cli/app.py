"""The `stageflow` command: its subcommands, and the exit code of each kind of error."""

import gc
import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from stageflow import __version__
from stageflow._cli.approve import approve, reopen
from stageflow._cli.check import check
from stageflow._cli.compare import compare
from stageflow._cli.console import error
from stageflow._cli.explain import explain
from stageflow._cli.export import export
from stageflow._cli.fit import fit
from stageflow._cli.flow import flow
from stageflow._cli.gauge import gauge
from stageflow._cli.history import history
from stageflow._cli.ingest import ingest
from stageflow._cli.init import init
from stageflow._cli.inspect import inspect
from stageflow._cli.provenance import provenance
from stageflow._cli.report import report
from stageflow._cli.review import accept, dismiss, review
from stageflow._cli.run import run
from stageflow._cli.table import table
from stageflow._cli.verify import verify
from stageflow._errors import DataError, StageflowError
from stageflow._process import take_over

_COMMANDS: tuple[Callable[..., None], ...] = (
    init,
    run,
    check,
    inspect,
    flow,
    ingest,
    explain,
    table,
    gauge,
    fit,
    compare,
    report,
    export,
    review,
    accept,
    dismiss,
    approve,
    reopen,
    history,
    provenance,
    verify,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"stageflow {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def application(arguments: list[str]) -> typer.Typer:
    """With only the command that is named, if one is: building them all would slow every start."""
    app = typer.Typer(
        help="River level records to discharge, with an uncertainty and quality flags on every record.",
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for command in [one for one in _COMMANDS if [one.__name__] == arguments[:1]] or _COMMANDS:
        app.command()(command)
    return app


def main() -> None:
    take_over()
    if isinstance(sys.stdout, io.TextIOWrapper):  # cron's locale may lack the letters of a station's name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        application(sys.argv[1:])(prog_name="stageflow")
    except StageflowError as problem:
        error(str(problem))
        sys.exit(1 if isinstance(problem, DataError) else 2)
    finally:
        gc.freeze()  # and not at all on the way out
