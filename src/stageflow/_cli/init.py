"""`stageflow init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from stageflow._cli.console import print_json
from stageflow._cli.options import AsJson


def init(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The project's folder; made if absent.")],
    demo: Annotated[
        bool, typer.Option("--demo", help="Write a synthetic catchment that is ready to run.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Start a project: a pipeline file, a register and an inbox."""
    from stageflow._api.init import init as start

    start(folder, demo=demo)
    pipeline, stations, inbox = (
        str(Path(folder, name)) for name in ("pipeline.toml", "stations.toml", "inbox")
    )
    if as_json:
        print_json({"pipeline": pipeline, "stations": stations, "inbox": None if demo else inbox})
        return
    if demo:
        print(f"Wrote a synthetic catchment in {folder}. Its README.md says what is in it. Next:")
        for command in ("run", "compare", "report"):
            print(f"  stageflow {command} {shlex.quote(pipeline)}")
        return
    print(f"Started a project in {folder}. Next:")
    print(f"  1. Describe your stations in {stations}")
    print(f"  2. Put stage files in {inbox}")
    print(f"  3. stageflow run {shlex.quote(pipeline)}")
