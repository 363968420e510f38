"""Freezing stations' results up to a time."""

import dataclasses
import datetime as dt
from typing import Any

from stageflow._errors import ConfigError, DataError
from stageflow._location import Location
from stageflow._pipeline.approval import copy_published, published, take_in
from stageflow._pipeline.plan import has_other_calendar, out_of_date
from stageflow._pipeline.source import source_of
from stageflow._pipeline.state import read_state, station_results
from stageflow._pipeline.verify import result_verdict
from stageflow._problems import first_few
from stageflow._register.load import Register
from stageflow._register.pipeline import Pipeline
from stageflow._review.entries import Signature, instant, next_entry
from stageflow._store.approvals import Entry, append, read_ledgers
from stageflow._time import SECOND, iso, micros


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


def as_recorded(entry: Entry, file: Location) -> dict[str, Any]:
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
    windows = read_state(output, station).windows.values()
    return max((window.last for window in windows if window.last is not None), default=None)


def _refuse_unless_current(pipeline: Pipeline, stations: list[str]) -> None:
    if stale := out_of_date(pipeline, source_of(pipeline), stations):
        why = first_few([f"{name!r}: {reason}" for name, reason in stale.items()], 3)
        raise ConfigError(
            f"{pipeline.output}: nothing was approved, since some results are out of date ({why}). "
            f"Run `stageflow run {pipeline.source}`, look at the results, and then approve them"
        )
    for station in stations:
        for name, written in read_state(pipeline.output, station).results.items():
            if (verdict := result_verdict(pipeline.output / name, written.checksum)).problem:
                raise DataError(f"nothing was approved, since {verdict.file} {verdict.problem}")
