import typer

from stageflow._cli import console
from stageflow._cli.options import AsJson, OtherOutput, PipelineFile, SomeStations, Workers


def verify(
    pipeline: PipelineFile,
    output: OtherOutput = None,
    station: SomeStations = None,
    workers: Workers = None,
    as_json: AsJson = False,
) -> None:
    """Read every stored file, and check that it has not changed since a run recorded it."""
    from stageflow._api.verify import verify as read_all

    with console.progress_bar("Stations") as progress:
        found = read_all(pipeline, output=output, station=station or None, workers=workers, progress=progress)
    if as_json:
        console.print_json(found.to_dict())
    else:
        print(f"Read {found.files:,} files, of which {len(found.differing):,} differ from what was recorded.")
        if found.newer:
            print(f"{len(found.newer):,} files of the archive were replaced since the last run.")
        if found.unrecorded:
            print(f"{len(found.unrecorded):,} files could be decoded, but no run has recorded them yet.")
    for one in found.differing:
        console.error(f"{one['file']}: {one['problem']}")
    raise typer.Exit(1 if found.differing else 0)
