from typing import Annotated

import typer

from stageflow._cli import console
from stageflow._cli.options import AsJson, PipelineFile, Processes, Scheduler, Workers


def report(
    pipeline: PipelineFile,
    output: Annotated[
        str | None, typer.Option(metavar="DIR", help="Where the pages go; by default report/ in the results.")
    ] = None,
    results: Annotated[
        str | None, typer.Option(metavar="DIR", help="The results, if `run` was given another output.")
    ] = None,
    workers: Workers = None,
    processes: Processes = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Write the HTML report, and print the path of its index."""
    from stageflow._api.report import report as write

    with console.progress_bar("Stations") as progress:
        written = write(
            pipeline,
            output=output,
            results=results,
            workers=workers,
            processes=processes,
            scheduler=scheduler,
            progress=progress,
        )
    if as_json:
        console.print_json(vars(written))
    else:
        for warning in written.warnings:
            console.warn(warning)
        for failure in written.failed:
            console.error(f"station {failure['station']!r}: {failure['reason']}")
        console.note(
            f"Stations needing attention: {len(written.attention):,} of {written.stations:,}. "
            f"Redrawn: {len(written.redrawn):,}. The report:"
        )
        print(written.index)
    raise typer.Exit(1 if written.failed else 0)
