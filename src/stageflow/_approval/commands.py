"""The next entry of a station's ledger."""

import dataclasses
import datetime as dt
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl

from stageflow._approval import restoring as approval
from stageflow._approval.copies import value_digests
from stageflow._approval.extent import read_extents
from stageflow._approval.ledger import LedgerEntry, append, read_ledgers, station_folder
from stageflow._approval.restoring import Contents, copy_published, ends_of, published, take_in
from stageflow._archive.contents import archive_contents
from stageflow._errors import ConfigError, DataError
from stageflow._export.csv import write_csv
from stageflow._problems import first_few
from stageflow._register.load import Register
from stageflow._register.pipeline import Pipeline
from stageflow._register.station import Station
from stageflow._results.manifest import read_manifest, station_results
from stageflow._results.result_file import content_description
from stageflow._run.plan import as_approved, has_other_calendar, out_of_date
from stageflow._run.verification import result_verdict
from stageflow._series.days import day_of
from stageflow._storage.location import Location
from stageflow._time import DAY, SECOND, iso, micros, moment


class Signature(NamedTuple):
    by: str
    reason: str | None


def instant(station: Station, when: dt.datetime | dt.date) -> int:
    """A date stands for the start of that water day."""
    if isinstance(when, dt.datetime):
        return micros(when)
    return station.day_origin + (when - dt.date(1970, 1, 1)).days * DAY


def next_entry(
    station: Station,
    ledger: list[LedgerEntry],
    action: Literal["approve", "reopen"],
    until: int,
    contents: Contents,
    signature: Signature,
    superseded: str | None = None,
) -> LedgerEntry:
    """After it, what `contents` hold from before `until` is approved."""
    ends = ends_of(station, until)
    days = np.arange(day_of(station, until - micros(station.max_gap) - 1), ends["daily"]).view(
        "datetime64[D]"
    )
    end = str(np.datetime64(ends["daily"], "D"))
    edge_days = sorted({*map(str, days), *(day for one in ledger[-1:] for day in one.edge_days if day < end)})
    exponents: dict[str, float] = {}

    def noted() -> Contents:
        for name, content in contents:
            exponents.update(content_description(content).get("transfer_exponents", {}))
            yield name, content

    digests = value_digests(noted(), until, ends, edge_days)
    return LedgerEntry(
        station=station.id,
        number=len(ledger) + 1,
        action=action,
        until=until if digests else None,
        by=signature.by,
        reason=signature.reason,
        time=iso(dt.datetime.now(dt.UTC).replace(microsecond=0)),
        reopened_from=until if action == "reopen" else None,
        superseded=superseded,
        settings=_settings(station),
        edge_days=edge_days if digests else [],
        exponents=exponents,
        digests=digests,
        previous=ledger[-1].seal if ledger else None,
    )


def _settings(station: Station) -> dict[str, Any]:
    """As a register would have them."""
    offset, start = (micros(one) // (60 * SECOND) for one in (station.utc_offset, station.day_start))
    return {
        "utc_offset": f"{'-' if offset < 0 else '+'}{abs(offset) // 60:02d}:{abs(offset) % 60:02d}",
        "day_start": f"{start // 60:02d}:{start % 60:02d}",
        "year_start_month": station.year_start_month,
        "max_gap": f"{station.max_gap / dt.timedelta(minutes=1):f}min",
        "min_coverage": station.min_coverage,
        "area_km2": station.area_km2,
    }


@dataclasses.dataclass(frozen=True)
class Approvals:
    """What `approve` or `reopen` recorded. `to_dict()` is what their `--json` prints."""

    recorded: list[dict[str, Any]]
    """Each `station`, the time `until` which it is now approved or None, and the ledger's new `file`. For
    a reopening, `superseded` is the file of the daily values that were let go. A `note` says why an
    approval ends earlier than was asked."""
    skipped: list[dict[str, str]]
    """The `station` and `reason` of each that was left as it was."""

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


def as_recorded(entry: LedgerEntry, file: Location) -> dict[str, Any]:
    superseded = {"superseded": entry.superseded and str(file.parent / entry.superseded)}
    until = None if entry.until is None else iso(entry.until)
    return {
        "station": entry.station,
        "until": until,
        "file": str(file),
        **(superseded if entry.action == "reopen" else {}),
    }


def approve_stations(
    pipeline: Pipeline, selected: Register, until: dt.datetime | dt.date, signature: Signature
) -> Approvals:
    """The caller holds the output's lock. Nothing is recorded unless every station's results are current."""
    output, ledgers = pipeline.output, read_ledgers(pipeline.approvals)
    results, due, outcome = station_results(output, selected), {}, Approvals([], [])
    short: set[str] = set()
    for name, station in selected.items():
        end, ledger = instant(station, until), ledgers.get(name, [])
        if end > micros(dt.datetime.now(dt.UTC)):
            raise ConfigError(f"--until {iso(end)} lies in the future; approve only what has been measured")
        if has_other_calendar(station, ledger):
            raise ConfigError(
                f"station {name!r}: nothing was approved, since its water days or years are no longer "
                "those of its earlier approval. Undo that change, or reopen all of its record"
            )
        if (last := _last_record(output, name)) is not None and last + micros(station.max_gap) < end:
            end = last + SECOND  # readings that are yet to come must not be shut out
            short.add(name)
        if ledger and ledger[-1].until is not None and ledger[-1].until >= end:
            outcome.skipped.append(
                {"station": name, "reason": f"it is already approved until {iso(ledger[-1].until)}"}
            )
        elif name not in results:
            outcome.skipped.append({"station": name, "reason": "it has no results"})
        else:
            due[name] = end
    _refuse_unless_current(pipeline, list(due))
    for name, end in due.items():
        ledger = ledgers.get(name, [])
        entry = next_entry(selected[name], ledger, "approve", end, published(output, name, end), signature)
        if entry.until is None:
            outcome.skipped.append({"station": name, "reason": f"it has no records before {iso(end)}"})
            continue
        values = copy_published(output, entry)
        note = {"note": "its record ends there"} if name in short else {}
        outcome.recorded.append(as_recorded(entry, append(pipeline.approvals, entry)) | note)
        take_in(output, [*ledger, entry], values)
    if not outcome.recorded and not any("already" in one["reason"] for one in outcome.skipped):
        why = first_few([f"station {one['station']!r}: {one['reason']}" for one in outcome.skipped], 3)
        raise ConfigError(
            f"{output}: there is nothing to approve ({why}). Run the pipeline, or check --until"
        )
    return outcome


def _last_record(output: Location, station: str) -> int | None:
    windows = read_manifest(output, station).windows.values()
    return max((window.last for window in windows if window.last is not None), default=None)


def _refuse_unless_current(pipeline: Pipeline, stations: list[str]) -> None:
    if stale := out_of_date(pipeline, archive_contents(pipeline), stations):
        why = first_few([f"{name!r}: {reason}" for name, reason in stale.items()], 3)
        raise ConfigError(
            f"{pipeline.output}: nothing was approved, since some results are out of date ({why}). "
            f"Run `stageflow run {pipeline.source}`, look at the results, and then approve them"
        )
    for station in stations:
        for name, written in read_manifest(pipeline.output, station).results.items():
            if (verdict := result_verdict(pipeline.output / name, written.checksum)).problem:
                raise DataError(f"nothing was approved, since {verdict.file} {verdict.problem}")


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

    found = approval.standing(output, ledger, read_extents(output, [name]).get(name))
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
    pipeline: Pipeline,
    ledger: list[LedgerEntry],
    contents: Callable[[], Contents],
    days: range,
    lost: list[str],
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
