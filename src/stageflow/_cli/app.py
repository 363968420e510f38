"""The `stageflow` command: its subcommands, and the exit code of each kind of error."""

import importlib
import sys

import typer

from stageflow._cli.console import error
from stageflow._errors import DataError, StageflowError

app = typer.Typer(
    help="River level records to discharge, with an uncertainty and quality flags on every record.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

for name in "run check flow ingest explain table gauge fit compare report export provenance".split():
    try:
        app.command(name)(getattr(importlib.import_module(f"stageflow._cli.{name}"), name))
    except ModuleNotFoundError:
        continue


@app.callback()
def _options() -> None:
    pass


def main() -> None:
    try:
        app(prog_name="stageflow")
    except StageflowError as problem:
        error(str(problem))
        sys.exit(1 if isinstance(problem, DataError) else 2)
