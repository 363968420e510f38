"""`stageflow export`."""

import warnings
from typing import Annotated

import typer

from stageflow._cli.console import note, warn
from stageflow._cli.options import PipelineFile, SomeStations


def export(
    pipeline: PipelineFile,
    table: Annotated[str, typer.Option(metavar="NAME", help="flow, daily, annual or balance.")],
    station: SomeStations = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="T", help="The first date or time, such as 2015-12-01.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="T", help="Stop before this date or time.")] = None,
    units: Annotated[str, typer.Option(metavar="si|us", help="Metres and m3/s, or feet and ft3/s.")] = "si",
    output: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write the CSV here, not to standard output.")
    ] = None,
) -> None:
    """Write a table of results as CSV."""
    from stageflow._api.export import export as write

    with warnings.catch_warnings(record=True) as caught:
        rows = write(pipeline, table, station=station, start=start, until=until, units=units, output=output)
    for warning in caught:
        warn(str(warning.message))
    if output or not rows:
        note(f"Wrote {rows:,} rows" + f" to {output}" * bool(output) + ".")
    if units.lower() == "us":
        note("Levels are in ft, discharges in ft3/s and volumes in ft3.")
