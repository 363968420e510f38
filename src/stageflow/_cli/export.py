"""`stageflow export`."""

import warnings
from typing import Annotated

import typer

from stageflow._cli.console import note, warn
from stageflow._cli.options import Catchment, PipelineFile, SomeStations

Output = Annotated[
    str | None,
    typer.Option(
        metavar="FILE",
        help="A .csv, .xlsx, .parquet, .nc (NetCDF) or .xml (WaterML) file. By default, CSV is printed.",
    ),
]


def export(
    pipeline: PipelineFile,
    table: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="flow, daily, monthly, annual, balance, duration, peaks or statistics."
        ),
    ],
    station: SomeStations = None,
    catchment: Catchment = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="T", help="The first date or time, such as 2015-12-01.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="T", help="Stop before this date or time.")] = None,
    units: Annotated[str, typer.Option(metavar="si|us", help="Metres and m3/s, or feet and ft3/s.")] = "si",
    figures: Annotated[int | None, typer.Option(metavar="N", help="Round to N significant figures.")] = None,
    percent: Annotated[
        list[float] | None,
        typer.Option(
            metavar="P",
            help="For duration: give the flow reached on this percentage of days. May be repeated.",
        ),
    ] = None,
    threshold: Annotated[
        float | None,
        typer.Option(
            metavar="Q",
            help="For peaks: the least discharge that counts. By default it gives three peaks a year.",
        ),
    ] = None,
    separation: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="For peaks: the least time between two peaks, such as 7d."),
    ] = None,
    step: Annotated[
        str | None, typer.Option(metavar="TIME", help="For flow: give means over this step, such as 1h.")
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="RUN",
            help="Only each station's rows from the earliest that has changed since the run with this id.",
        ),
    ] = None,
    output: Output = None,
) -> None:
    """Write a table of results as CSV, Excel, Parquet, NetCDF or WaterML."""
    from stageflow._api.export import export as write

    with warnings.catch_warnings(record=True) as caught:
        rows = write(
            pipeline,
            table,
            station=station,
            catchment=catchment,
            start=start,
            until=until,
            units=units,
            figures=figures,
            percent=percent or None,
            threshold=threshold,
            separation=separation,
            step=step,
            since=since,
            output=output,
        )
    for warning in caught:
        if warning.category is UserWarning:
            warn(str(warning.message))
    if output or not rows:
        note(f"Wrote {rows:,} rows" + f" to {output}" * bool(output) + ".")
    if units.lower() == "us":
        note("Levels are in ft, discharges in ft3/s and volumes in ft3.")
