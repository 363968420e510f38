"""Arguments that several commands share."""

from typing import Annotated

import typer

PipelineFile = Annotated[str, typer.Argument(metavar="PIPELINE", help="The pipeline file.")]
RegisterFile = Annotated[
    str, typer.Option("--stations", metavar="REGISTER", help="The register that describes the stations.")
]
OneStation = Annotated[str, typer.Option("--station", metavar="ID", help="The station's id.")]
SomeStations = Annotated[
    list[str] | None, typer.Option("--station", metavar="ID", help="Only this station. May be repeated.")
]
Catchment = Annotated[str | None, typer.Option(metavar="NAME", help="Only the stations of this catchment.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local workers; by default one for each core.")
]
Processes = Annotated[
    int | None, typer.Option(metavar="N", help="Local worker processes, for a machine with many cores.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Do the work on this Dask cluster.")]
AtTime = Annotated[
    str | None,
    typer.Option("--time", metavar="T", help="A time such as 2015-12-26T09:00Z. By default, now."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead.")]
OtherOutput = Annotated[
    str | None, typer.Option(metavar="DIR", help="The folder of results, in place of the pipeline's output.")
]
