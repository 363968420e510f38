"""`stageflow ingest`."""

import dataclasses
from typing import Annotated

import typer

from stageflow._cli import reading
from stageflow._cli.console import error, note, print_json, warn
from stageflow._cli.options import AsJson


@reading.options
def ingest(
    context: typer.Context,
    files: Annotated[list[str], typer.Argument(metavar="FILE", help="Stage files, or folders of them.")],
    archive: Annotated[str, typer.Option(metavar="DIR", help="The archive's folder or URL; made if absent.")],
    station: Annotated[
        str | None,
        typer.Option(metavar="ID", help="The files' station, or the one to take from a file of several."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Merge stage files into the archive."""
    from stageflow._api.ingest import ingest as merge

    summary = merge(files, archive, station=station, **reading.given(context))
    for line in summary.read:
        note(line)
    for line in summary.warnings:
        warn(line)
    for failure in summary.failed:
        error(failure["reason"])
    if as_json:
        print_json(dataclasses.asdict(summary))
    else:
        given, stations = summary.files, len(summary.stations)
        print(
            f"Ingested {given - len(summary.failed):,} of {given:,} file{'s' * (given != 1)} "
            f"for {stations:,} station{'s' * (stations != 1)}: {summary.added:,} records added, "
            f"{summary.revised:,} revised, {summary.unchanged:,} unchanged"
            + f", {summary.unreadable:,} unreadable" * (summary.unreadable > 0)
            + f", {summary.uncompensated:,} with no barometer" * (summary.uncompensated > 0)
            + "."
        )
    if summary.failed:
        raise typer.Exit(1)
