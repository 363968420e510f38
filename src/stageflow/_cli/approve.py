from typing import TYPE_CHECKING, Annotated

import typer

from stageflow._cli import console
from stageflow._cli.options import AsJson, Catchment, OneStation, OtherOutput, PipelineFile, SomeStations

if TYPE_CHECKING:
    from stageflow._approval.commands import Approvals

_TIME = "A time such as 2023-10-01T09:00Z, or a date for the start of that water day."
By = Annotated[str, typer.Option(metavar="NAME", help="The person or team who makes this decision.")]


def approve(
    pipeline: PipelineFile,
    until: Annotated[str, typer.Option(metavar="T", help=f"{_TIME} Records before it are approved.")],
    by: By,
    reason: Annotated[str | None, typer.Option(metavar="TEXT", help="Why, for the record.")] = None,
    station: SomeStations = None,
    catchment: Catchment = None,
    output: OtherOutput = None,
    as_json: AsJson = False,
) -> None:
    """Freeze results up to a time, so that no run changes them."""
    from stageflow._api.approve import approve as freeze

    chosen = station or None
    _show(
        freeze(
            pipeline, until=until, by=by, reason=reason, station=chosen, catchment=catchment, output=output
        ),
        as_json,
    )


def reopen(
    pipeline: PipelineFile,
    station: OneStation,
    start: Annotated[str, typer.Option("--from", metavar="T", help=_TIME)],
    by: By,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why approved values may change.")],
    output: OtherOutput = None,
    as_json: AsJson = False,
) -> None:
    """Let a station's approved results change again, from a time on."""
    from stageflow._api.approve import reopen as let_go

    _show(let_go(pipeline, station, start=start, by=by, reason=reason, output=output), as_json)
    if not as_json:
        print("Run the pipeline to bring the reopened results up to date.")


def _show(outcome: "Approvals", as_json: bool) -> None:
    if as_json:
        console.print_json(outcome.to_dict())
        return
    for one in outcome.recorded:
        standing = f"approved until {one['until']}" if one["until"] else "nothing is approved"
        standing += f" ({one['note']})" if "note" in one else ""
        print(f"station {one['station']!r}: {standing}; recorded in {one['file']}")
        if count := one.get("open_findings"):
            still = "1 finding was" if count == 1 else f"{count:,} findings were"
            print(f"  {still} still open in that period; to review it again, reopen it")
        elif count == 0:
            print("  No findings were open in that period")
        if one.get("superseded"):
            print(f"The superseded daily values are in {one['superseded']}")
    for skipped in outcome.skipped:
        print(f"station {skipped['station']!r}: left alone, since {skipped['reason']}")
