"""`stageflow flow`."""

from typing import Annotated

import typer

from stageflow._cli import reading
from stageflow._cli.console import note, warn
from stageflow._cli.options import OneStation, RegisterFile


def flow(
    context: typer.Context,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A stage file: text, an Excel workbook or Parquet.")
    ],
    stations: RegisterFile,
    station: OneStation,
    output: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write the CSV here, not to standard output.")
    ] = None,
    timezone: reading.Timezone = None,
    units: reading.Units = None,
    date_order: reading.DateOrder = None,
    decimal: reading.Decimal = None,
    time_column: reading.TimeColumn = None,
    stage_column: reading.StageColumn = None,
    tailwater_column: reading.TailwaterColumn = None,
    crest_tapping_column: reading.CrestTappingColumn = None,
    missing: reading.Missing = None,
) -> None:
    """Turn one stage file into discharge, as CSV."""
    from stageflow._api.arguments import spare_inputs, validated
    from stageflow._api.flow import flow_of_file
    from stageflow._export.csv import write_csv
    from stageflow._register.reading import Reading

    spare_inputs([output], [file, stations])
    table, remarks = flow_of_file(file, stations, station, validated(Reading, reading.given(context)))
    for line in remarks:
        warn(line)
    rows = write_csv(table, output)
    if output:
        note(f"Wrote {rows:,} rows to {output}.")
