import os
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stageflow._cli import console
from stageflow._cli.options import (
    AsJson,
    Catchment,
    OtherOutput,
    PipelineFile,
    Processes,
    Scheduler,
    SomeStations,
    Workers,
)

if TYPE_CHECKING:
    from stageflow._run.summary import RunSummary

_MOST_NAMED = 20


def run(
    pipeline: PipelineFile,
    output: OtherOutput = None,
    station: SomeStations = None,
    catchment: Catchment = None,
    workers: Workers = None,
    processes: Processes = None,
    scheduler: Scheduler = None,
    force: Annotated[bool, typer.Option("--force", help="Recompute even what has not changed.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what the run would change, and why, and write nothing.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Bring the results up to date with the archive and register."""
    if workers and workers > 0:  # or Polars would use every core all the same
        os.environ.setdefault("POLARS_MAX_THREADS", str(workers))
    from stageflow._api.run import run as update

    with console.progress_bar("Stations") as progress:
        summary = update(
            pipeline,
            output=output,
            station=station or None,
            catchment=catchment,
            workers=workers,
            processes=processes,
            scheduler=scheduler,
            force=force,
            dry_run=dry_run,
            progress=progress,
        )
    if as_json:
        console.print_json(summary.to_dict())
    else:
        print("\n".join(_plan(summary) if dry_run else _totals(summary)))
        for label, text in _findings(summary):
            print(f"{label}: {text}")
    for warning in summary.warnings:
        console.warn(warning)
    for failure in summary.failed:
        console.error(
            f"station {failure['station']!r}: {failure['reason']}"
            if failure["station"]
            else failure["reason"]
        )
    raise typer.Exit(1 if summary.failed else 0)


def _plan(summary: "RunSummary") -> Iterator[str]:
    files = defaultdict(list)
    for change in summary.changes:
        table, _, name = change["file"].removesuffix(".parquet").split("/")
        files[change["station"], change["action"], change["reason"]].append(
            name if name == table else f"flow {name}"
        )
    for (station, action, reason), names in files.items():
        yield f"station {station!r}: would {action} {', '.join(names)}: {reason}"
    yield f"Would recompute {summary.computed_records:,} of {summary.records:,} records. Nothing was written."


def _totals(summary: "RunSummary") -> Iterator[str]:
    speed = summary.computed_records / summary.seconds
    yield f"Results   {summary.output}"
    failed = {failure["station"] for failure in _failures(summary)} - {None}
    yield f"Stations  {summary.stations:,}, of which {len(failed):,} failed"
    yield f"Records   {summary.records:,}"
    if summary.computed_records:
        yield f"Computed  {summary.computed_records:,} in {summary.seconds:.1f} s ({speed:,.0f} a second)"
    else:
        yield "Computed  none"
    if summary.inbox:
        yield "Inbox     {files:,} new files: {added:,} readings added, {revised:,} revised".format(
            **summary.inbox
        )
    if summary.withheld:
        yield f"          {summary.withheld:,} readings left out, since they have been corrected"
    for number, (name, count) in enumerate(summary.flags.items()):
        yield f"{'' if number else 'Flags':<10}{name:<16}{count:>14,} {count / summary.records:>7.2%}"


def _failures(summary: "RunSummary") -> list[dict[str, Any]]:
    return [failure for failure in summary.failed if not failure.get("approved")]


def _reproduced(one: dict[str, Any]) -> str:
    years = ", ".join(one["other_values_differ"])
    but = f"; the discharges only, since other values of {years} differ" if years else ""
    return f"{one['station']} (until {one['until']}{but})"


def _named(items: list[str]) -> str:
    more = len(items) - _MOST_NAMED
    return ", ".join(items[:_MOST_NAMED]) + (f" and {more:,} more (see --json)" if more > 0 else "")


def _findings(summary: "RunSummary") -> Iterator[tuple[str, str]]:
    removed = [change["station"] for change in summary.changes if change["action"] == "remove"]
    loss = "{station} ({loss:.3g} +/- {uncertainty:.2g} m3/s, {first} to {last})"
    year = "{station} (year from {start})"
    lists = {
        "Failed": [failure["station"] or failure.get("file", "the run") for failure in _failures(summary)],
        "Approved values that differ from today's": [
            one["station"] for one in summary.failed if one.get("approved")
        ],
        "Approved values that differ, where the conflict was dismissed": [
            one["station"] for one in summary.dismissed
        ],
        "Reproduces what was approved": [_reproduced(one) for one in summary.reproduced],
        "Annual maximum is SUSPECT": [year.format(**one) for one in summary.suspect_maxima],
        "INCOMPLETE, and so too low, since some records could not be rated": [
            year.format(**one) for one in summary.incomplete_years
        ],
        "Loss exceeds its uncertainty": [loss.format(**one) for one in summary.losses],
        "Stopped reporting": [
            f"{one['station']} (last {one['last_reading'] or 'never'})" for one in summary.silent
        ],
        "In the archive but not in the register": summary.unregistered,
        "Not named as Parquet, and so not read": summary.passed_over,
        "In the register but without readings": summary.without_data,
        "Second-gauge data that no control declares": summary.undeclared_second_gauge,
        "No upper limit, so a wrong datum would pass unflagged": summary.no_upper_limit,
        "No uncertainty, since the rating states none": summary.no_uncertainty,
        "Using default uncertainties": summary.default_uncertainties,
        "Results removed": [] if summary.dry_run else list(dict.fromkeys(removed)),
    }
    yield from ((label, _named(items)) for label, items in lists.items() if items)
    changed = "Past discharges would change" if summary.dry_run else "Past discharges changed"
    for one in summary.revised[:_MOST_NAMED]:
        yield changed, "{station}, since {reason}: {change}".format(**one)
    if others := [one["station"] for one in summary.revised[_MOST_NAMED:]]:
        yield f"{changed} too", _named(others)
    for one in summary.unconfirmed:
        yield (
            "Unconfirmed",
            f"{one['formula']}, in {one['records']:,} of the records of {_named(one['stations'])}",
        )
    if summary.duplicates:
        yield "Rows overruled by another of the same time", f"{summary.duplicates:,}"
