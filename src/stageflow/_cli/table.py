from typing import Annotated

import typer

from stageflow._cli.options import AtTime, OneStation, RegisterFile


def table(
    stations: RegisterFile,
    station: OneStation,
    time: AtTime = None,
    low: Annotated[
        float | None, typer.Option(metavar="X", help="First stage, in the station's units.")
    ] = None,
    high: Annotated[float | None, typer.Option(metavar="X", help="Last stage.")] = None,
    step: Annotated[float | None, typer.Option(metavar="X", help="Step in stage.")] = None,
    output: Annotated[str | None, typer.Option(metavar="FILE", help="Write the CSV here.")] = None,
) -> None:
    """Print a control's table of stage (m), discharge (m3/s) and uncertainty (%) as CSV."""
    from stageflow._api.table import table as tabulate
    from stageflow._export.csv import write_csv

    write_csv(tabulate(stations, station, time=time, low=low, high=high, step=step), output)
