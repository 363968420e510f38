"""Letting a station's approved results change again."""

import datetime as dt
from collections.abc import Callable

import polars as pl

from stageflow._errors import ConfigError
from stageflow._export.csv import write_csv
from stageflow._pipeline import approval
from stageflow._pipeline.approval import Contents, ends_of
from stageflow._pipeline.plan import as_approved
from stageflow._register.pipeline import Pipeline
from stageflow._review.approve import Approvals, as_recorded
from stageflow._review.entries import Signature, instant, next_entry
from stageflow._store.approvals import Entry, append, read_ledgers, station_folder
from stageflow._store.results.approved import read_limits
from stageflow._time import iso, moment


def reopen_station(
    pipeline: Pipeline, name: str, start: dt.datetime | dt.date, signature: Signature
) -> Approvals:
    """The caller holds the output's lock. The station need not be in the register any more."""
    output, ledger = pipeline.output, read_ledgers(pipeline.approvals).get(name, [])
    if not ledger or (until := ledger[-1].until) is None:
        raise ConfigError(f"{pipeline.approvals}: station {name!r} has no approval to reopen; check its id")
    station = as_approved(name, ledger)
    if (first := instant(station, start)) >= until:
        raise ConfigError(f"station {name!r} is approved only until {iso(until)}; give an earlier --from")

    found = approval.standing(output, ledger, read_limits(output, [name]).get(name))
    copies = found[1] if found and found[0].number == len(ledger) else None

    def contents() -> Contents:
        return (
            ((file, copies.content(file)) for file in copies.files)
            if copies
            else approval.published(output, name, until)
        )

    lost = [] if copies else approval.differing_years(contents(), ledger)["discharges"]
    if lost and int(lost[0]) <= moment(first - 1).year:
        raise ConfigError(
            f"{output} does not hold the discharges of {lost[0]} as they were approved, so they cannot stay "
            f"approved. Restore or run the output first, or give --from {lost[0]}-01-01T00:00Z"
        )
    days = range(ends_of(station, first)["daily"], ends_of(station, until)["daily"])
    superseded = _keep_superseded(pipeline, ledger, contents, days, lost)
    entry = next_entry(station, ledger, "reopen", first, contents(), signature, superseded)
    values = found[0].values if found and copies else None
    if values is None and entry.until is not None:
        values = approval.copy_published(output, entry)
    file = append(pipeline.approvals, entry)
    approval.take_in(output, [*ledger, entry], values)
    return Approvals([as_recorded(entry, file)], [])


def _keep_superseded(
    pipeline: Pipeline, ledger: list[Entry], contents: Callable[[], Contents], days: range, lost: list[str]
) -> str | None:
    """Write the approved daily values of those days beside the ledger, but for the years that are lost."""
    daily = next((content for file, content in contents() if file == "daily.parquet"), None)
    if daily is None:
        return None
    date = pl.col("date")
    wanted = date.to_physical().is_between(days.start, days.stop, "left") & ~date.dt.year().is_in(
        [*map(int, lost)]
    )
    if not (rows := pl.read_parquet(daily).filter(wanted)).height:
        return None
    folder, name = (
        station_folder(pipeline.approvals, ledger[-1].station),
        f"{len(ledger) + 1:04d}-superseded.csv",
    )
    write_csv(rows, folder / name)
    folder.sync([name])
    return name
