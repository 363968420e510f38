"""All that people have done to a station's record, from the register, the archive and the ledger."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import polars as pl

from stageflow._approval.ledger import LedgerEntry, read_ledgers, station_folder
from stageflow._archive.conversions import conversions, converted_stations
from stageflow._archive.replaced_readings import SCHEMA as REVISION_COLUMNS
from stageflow._archive.replaced_readings import revised_stations, revisions
from stageflow._model import as_moment
from stageflow._register.amendments import Decision, read_decisions
from stageflow._register.edits import Edit
from stageflow._register.load import pick
from stageflow._register.pipeline import Pipeline
from stageflow._register.station import Period, Station
from stageflow._storage.location import Location
from stageflow._time import ALWAYS, FOREVER, moment

_TIME = pl.Datetime("us", "UTC")
SCHEMA: dict[str, Any] = {
    "station": pl.String,
    "kind": pl.String,
    "from": _TIME,
    "until": _TIME,
    "detail": pl.String,
    "made": _TIME,
    "by": pl.String,
    "reason": pl.String,
}
Row = dict[str, Any]


def history_of(pipeline: Pipeline, stations: Iterable[str] | None) -> pl.DataFrame:
    """For each station: what its register says, and then its revisions, decisions and approvals."""
    ledgers, revised = read_ledgers(pipeline.approvals), set(revised_stations(pipeline.archive))
    converted = converted_stations(pipeline.archive)
    rows, decisions = [], defaultdict(list)
    for amendment, decision in read_decisions(pipeline.register):
        decisions[amendment.id].append(_of_a_decision(decision))
    if stations is None:
        rows += decisions[None]
    for name in _named(pipeline, stations, ledgers):
        events = list(_of_the_ledger(pipeline.approvals, ledgers.get(name, [])))
        events += decisions[name]
        if name in revised:
            events += _of_the_archive(revisions(pipeline.archive, name))
        if name in converted:
            events += conversions(pipeline.archive, name)
        events.sort(key=lambda event: event["made"])
        stated = _of_the_register(pipeline.stations[name]) if name in pipeline.stations else ()
        rows += [{"station": name, **row} for row in (*stated, *events)]
    return pl.DataFrame(rows, SCHEMA)


def replaced_readings_of(pipeline: Pipeline, stations: Iterable[str] | None) -> pl.DataFrame:
    names = _named(pipeline, stations, read_ledgers(pipeline.approvals))
    revised = set(revised_stations(pipeline.archive))
    frames = [
        revisions(pipeline.archive, name).select(pl.lit(name).alias("station"), pl.all())
        for name in names
        if name in revised
    ]
    return pl.concat([pl.DataFrame(schema={"station": pl.String(), **REVISION_COLUMNS}), *frames])


def _named(pipeline: Pipeline, stations: Iterable[str] | None, ledgers: Collection[str]) -> list[str]:
    """The stations that were asked for, or else all. An approved one may have left the register."""
    names = dict.fromkeys([*pipeline.stations, *ledgers] if stations is None else stations)
    return [
        name if name in ledgers else pick(pipeline.stations, name, pipeline.register).id for name in names
    ]


def _when(time: int | None) -> dt.datetime | None:
    return moment(time) if time is not None and ALWAYS < time < FOREVER else None


def _row(kind: str, start: int | None, until: int | None, detail: str, signed: Any) -> Row:
    named = f"{detail}, {signed.name}" if getattr(signed, "name", None) else detail
    return {
        "kind": kind,
        "from": _when(start),
        "until": _when(until),
        "detail": named,
        "by": signed.by,
        "reason": signed.reason,
    }


def _of_the_register(station: Station) -> Iterator[Row]:
    for period in station.periods:
        yield _row("control", period.start, period.end, _in_brief(period), period.control)
        for shift in getattr(period.control, "shift", ()):
            points = ", ".join(f"{amount:+g} m at {stage:g} m" for stage, amount in shift.points)
            yield _row("shift", None, None, points, shift) | {"from": shift.start, "until": shift.until}
    for correction in station.correction:
        offset = " drifting to ".join(dict.fromkeys(f"{amount:+g} m" for amount in correction.offset))
        yield _row("correction", *correction.span, offset, correction)
    yield from (_row("edit", *edit.span, _what_it_does(edit), edit) for edit in station.edit)


def _in_brief(period: Period) -> str:
    """The method and its plain settings, in SI."""

    def words(settings: dict[str, Any]) -> str:
        numbers = (f"{key} {value:g}" for key, value in settings.items() if isinstance(value, float))
        sections = (f"section ({words(one)})" for one in settings.get("sections", ()))
        return ", ".join([settings["method"], *numbers, *sections, *filter(None, [settings.get("file")])])

    return words(period.unshifted)


def _what_it_does(edit: Edit) -> str:
    if edit.action == "transfer":
        return f"transfer from {edit.donor}" + (
            f", {edit.lag.total_seconds() / 3600:g}h later" if edit.lag else ""
        )
    if edit.points:
        return f"discharge, {len(edit.points):,} values" + (f" from {edit.file}" if edit.file else "")
    return edit.action


def _of_the_archive(replaced: pl.DataFrame) -> Iterator[Row]:
    """One row for each file of each ingest."""
    for (made, file, by), rows in replaced.group_by("replaced_at", "file", "by", maintain_order=True):
        detail = f"{rows.height:,} readings replaced from {file}"
        if rows.height == 1:
            old, new = (
                "none" if one is None else f"{one:g} m" for one in rows.select("stage", "new_stage").row(0)
            )
            detail = f"a reading replaced from {file}" + (f": {old} by {new}" if old != new else "")
        times = {"from": rows["time"].min(), "until": rows["time"].max()}
        yield {"kind": "revision", **times, "detail": detail, "made": made, "by": by}


def _of_a_decision(decision: Decision) -> Row:
    kind = "acceptance" if decision.verdict == "accepted" else "dismissal"
    row = _row(kind, None, None, f"{decision.kind} finding {decision.finding}. {decision.message}", decision)
    return row | {"from": decision.start, "until": decision.until, "made": decision.made}


def _of_the_ledger(folder: Location, ledger: list[LedgerEntry]) -> Iterator[Row]:
    before = None
    for entry in ledger:
        if entry.action == "approve":
            row = _row(
                "approval",
                entry.first if entry.extends_back else before,
                entry.until,
                f"seal {entry.seal[:12]}",
                entry,
            )
        else:
            kept = entry.superseded and station_folder(folder, entry.station) / entry.superseded
            detail = f"superseded daily values are in {kept}" if kept else "no daily values were superseded"
            row = _row("reopening", entry.reopened_from, before, detail, entry)
        yield row | {"made": as_moment(entry.time)}
        before = entry.until
