"""What a run says when a station's approved values are not those that it would get today."""

import shlex
from collections.abc import Iterable

from stageflow._approval.extent import Extent
from stageflow._approval.ledger import Ledger, approved_periods, has_other_calendar, last_reopening
from stageflow._register.amendments import finding_id
from stageflow._register.station import Station
from stageflow._results.manifest import Conflict, ConflictKind, Manifest, Status
from stageflow._series.revision import Revision
from stageflow._time import DAY, iso


def conflicts_of(
    station: Station, ledger: Ledger, extent: Extent, manifest: Manifest, causes: Iterable[str]
) -> list[Conflict]:
    """One conflict, if there is any: of records, or else of days, the calendar, months and years, or area.

    `causes` say why the records or days would change.
    """

    def conflict(kind: ConflictKind, what: str, first: int, change: Revision | None = None) -> list[Conflict]:
        message = (
            f"its results are approved until {iso(extent.until)} and were kept, but {what}. Undo that, or "
            f"let the change through with {_reopening(station.id, iso(_start_of_transfer(station, first)))}"
        )
        return [Conflict(kind, message, first, change.last if change else extent.until - 1, change)]

    why, windows = " and ".join(dict.fromkeys(causes)), manifest.windows.values()
    records = Revision.combined(one.approved_records for one in windows)
    days = Revision.combined(one.approved_days for one in windows)
    if records:
        # A record at the start of a day also enters the mean of the day before, which must be reopened too.
        first = days.first if days and days.first + DAY <= records.first else records.first
        return conflict(
            ConflictKind.DISCHARGES, f"{why}, which would change {records.sentence()}", first, records
        )
    if days:
        return conflict(
            ConflictKind.MEANS, f"{why}, which would change {days.sentence('daily mean')}", days.first, days
        )
    if has_other_calendar(station, ledger):
        return conflict(
            ConflictKind.CALENDAR, "its water days or years now start at another time", extent.first
        )
    if change := manifest.approved_periods:
        what = f"its settings changed, which would change {change.sentence('monthly or annual mean')}"
        return conflict(ConflictKind.MEANS, what, change.first, change)
    others = [one for one in approved_periods(ledger) if one.entry.settings["area_km2"] != station.area_km2]
    if others and extent.starts["monthly"] < extent.ends["monthly"]:
        earliest = min(others, key=lambda one: one.first)
        old, new = (_area(area) for area in (earliest.entry.settings["area_km2"], station.area_km2))
        what = (
            f"its area_km2 changed from {old} to {new}, which would change the runoff of its months and years"
        )
        return conflict(ConflictKind.AREA, what, max(earliest.first, extent.first))
    return []


def not_reproduced(ledger: Ledger, years: list[str]) -> Conflict:
    """For an output that lacks the approved values, and has computed others for those calendar years."""
    entry = ledger[-1]
    assert entry.until is not None
    message = (
        f"its results do not reproduce what was approved until {iso(entry.until)}: the discharges or means "
        f"of {', '.join(years)} differ, so its other years are shown as provisional too. Restore the output, "
        f"or the register and readings as of {entry.time[:10]}; or use "
        f"{_reopening(entry.station, f'{years[0]}-01-01T00:00Z')}"
    )
    return Conflict(ConflictKind.NOT_REPRODUCED, message, entry.start, entry.until - 1)


def standing_conflicts(status: Status, ledger: Ledger) -> list[Conflict]:
    """The conflicts in a status, unless the station has been reopened since they were found."""
    return [] if last_reopening(ledger) > status.ledger_entries else status.conflicts


def conflict_id(name: str, station: Station | None, conflict: Conflict) -> str:
    """Its id as a finding. A dismissal lapses if the conflict covers other records, or changes in size.

    `station` is None if it has left the register.
    """
    size: list[object] = []
    if station and conflict.kind is ConflictKind.AREA:
        size = [station.area_km2]
    elif station and conflict.kind is ConflictKind.CALENDAR:
        size = [station.day_origin, station.year_start_month]
    elif conflict.kind is ConflictKind.NOT_REPRODUCED:
        size = [conflict.message]  # which names the years
    elif change := conflict.change:
        size = [change.records, change.time, *(one and f"{one:.6g}" for one in (change.old, change.new))]
    return finding_id(name, "conflict", conflict.kind, conflict.first, conflict.last, *size)


def earlier_record_warnings(extent: Extent, manifest: Manifest) -> list[str]:
    """A warning if records from before the approval fall within an approved day, month or year."""
    names = {"daily": "day", "monthly": "month", "annual": "water year"}
    periods = [f"{names[table]} of {next(iter(row.values()))}" for table, row in manifest.resummed.items()]
    if not periods:
        return []
    return [
        f"its approved {' and '.join(periods)} began before its first approved record, at "
        f"{iso(extent.first)}, and those approved values leave out the provisional records from before then. "
        "To count those records, approve them too, with "
        f"`stageflow approve PIPELINE --until {iso(extent.until)} --by NAME`"
    ]


def _start_of_transfer(station: Station, time: int) -> int:
    """The start of the transfer that holds `time`, or else `time` itself.

    A transfer keeps its approved exponent while any of it is approved, so it must be reopened as a whole.
    """
    return next((one.span[0] for one in station.edits_between(time, time) if one.action == "transfer"), time)


def _reopening(station: str, start: str) -> str:
    return (
        f"`stageflow reopen PIPELINE --station {shlex.quote(station)} --from {start} --by NAME --reason TEXT`"
    )


def _area(area: float | None) -> str:
    return "none" if area is None else f"{area:g}"
