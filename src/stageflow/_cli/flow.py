"""`stageflow flow`."""

from typing import Annotated

import typer

from stageflow._cli import reading
from stageflow._cli.console import note, warn
from stageflow._cli.export import Output
from stageflow._cli.options import OneStation, RegisterFile


@reading.options
def flow(
    context: typer.Context,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A stage file: text, an Excel workbook or Parquet.")
    ],
    stations: RegisterFile,
    station: OneStation,
    daily: Annotated[bool, typer.Option("--daily", help="Give daily values, not every record.")] = False,
    plot: Annotated[
        str | None, typer.Option(metavar="FILE", help="Draw the hydrograph as a .png, .svg or .pdf file.")
    ] = None,
    output: Output = None,
) -> None:
    """Turn one stage file into discharge: records, daily values or a hydrograph."""
    from stageflow._api.flow import flow_of
    from stageflow._export.csv import write_csv

    table = flow_of(
        file, stations, station, reading.given(context), note, warn, daily=daily, plot=plot, output=output
    )
    if output:
        note(f"Wrote {table.height:,} rows to {output}.")
    else:
        write_csv(table)
    if plot:
        note(f"Drew the hydrograph in {plot}.")
