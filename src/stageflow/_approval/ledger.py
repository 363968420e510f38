"""The ledger of approvals: a small text file for each approval or reopening, which is never rewritten.

The ledger lies outside the output, and is the only authority on what is approved.
"""

import datetime as dt
import hashlib
import json
import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from stageflow._errors import ConfigError
from stageflow._model import as_moment
from stageflow._register.station import Settings, Station
from stageflow._results.schema import STATE_FORMAT
from stageflow._storage.folder_names import folder_name, station_id
from stageflow._storage.location import Location
from stageflow._time import FOREVER, SECOND, iso, micros

_ENTRY = re.compile(r"([^/]+)/(\d{4,})-(approve|reopen)\.json")
_TIMES = ("first", "until", "reopened_from")
_SINCE_FORMAT_3 = ("first", "extends_back", "edge_rows")


@dataclass(frozen=True)
class LedgerEntry:
    """One approval or reopening. After it, the station's records are approved from `first` up to `until`.

    If `until` is None, nothing is approved any more.
    """

    station: str
    number: int  # from 1
    action: Literal["approve", "reopen"]
    until: int | None
    by: str
    reason: str | None
    time: str  # when the entry was made
    reopened_from: int | None
    superseded: str | None  # a reopening's file, beside this one, of the daily values that were approved
    settings: dict[str, Any]  # see `settings_of`
    edge_days: list[str]  # approved days whose means depend on a reading outside the approval
    exponents: dict[str, float]  # of the transfers, as they were fitted
    digests: dict[str, dict[str, str]]  # see `copies.value_digests`
    previous: str | None  # the seal of the entry before
    first: int | None = None  # format 2 did not record it
    extends_back: bool = False  # whether it approves records from before the earlier approvals
    # By table: the rows of the edge days, and of their months and years. The reading outside the approval may
    # be revised, and then computing would not reproduce these rows, so the ledger keeps their values.
    edge_rows: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    format: int = STATE_FORMAT

    @property
    def seal(self) -> str:
        """A digest of the entry, and so of all before it."""
        return hashlib.sha256(json.dumps(self._as_json(), sort_keys=True).encode()).hexdigest()

    @property
    def start(self) -> int:
        """`first`, or for an entry of format 2 the start of the first year that it has a digest of."""
        if self.first is not None:
            return self.first
        return micros(dt.datetime(int(min(self.digests)), 1, 1, tzinfo=dt.UTC))

    def _as_json(self) -> dict[str, Any]:
        times = {key: None if (time := getattr(self, key)) is None else iso(time) for key in _TIMES}
        fields = {"format": self.format, **vars(self), **times}
        return {key: value for key, value in fields.items() if self.format > 2 or key not in _SINCE_FORMAT_3}


Ledger = list[LedgerEntry]  # one station's, in order


class ApprovedPeriod(NamedTuple):
    """The times from `first` up to `until`, and the entry that approved them, with its name and settings."""

    first: int
    until: int
    entry: LedgerEntry


class LedgerError(ConfigError):
    """A file of the ledger, or its folder, cannot be relied on."""

    def __init__(self, place: Location, problem: str) -> None:
        super().__init__(f"{place}: {problem}")
        self.place, self.problem = place, problem

    def __reduce__(self) -> tuple[Any, ...]:
        return LedgerError, (self.place, self.problem)


def approved_until(ledger: Ledger) -> int | None:
    """The end of what is approved now, or None if nothing is."""
    return ledger[-1].until if ledger else None


def approved_periods(ledger: Ledger) -> list[ApprovedPeriod]:
    """What is approved now, in the order in which it was approved. The periods adjoin, and never overlap."""
    periods: list[ApprovedPeriod] = []
    for entry in ledger:
        if entry.until is None:
            periods = []
        elif entry.action == "reopen":
            periods = [one._replace(until=min(one.until, entry.until)) for one in periods]
        elif not periods:
            periods = [ApprovedPeriod(entry.start, entry.until, entry)]
        else:
            first, until = min(one.first for one in periods), max(one.until for one in periods)
            if entry.extends_back:
                periods.append(ApprovedPeriod(entry.start, first, entry))
            periods.append(ApprovedPeriod(until, entry.until, entry))
        periods = [one for one in periods if one.first < one.until]
    return periods


def last_reopening(ledger: Ledger, time: int = FOREVER) -> int:
    """The number of the latest reopening that starts at or before `time`, or 0 if there is none."""
    reopenings = (one for one in ledger if one.reopened_from is not None and one.reopened_from <= time)
    return max((one.number for one in reopenings), default=0)


def last_extension(ledger: Ledger) -> int:
    """The number of the latest approval of records from before the earlier approvals, or 0."""
    return max((one.number for one in ledger if one.extends_back), default=0)


def settings_of(station: Station) -> dict[str, Any]:
    """The settings that turn records into days, months and years, written as a register would have them."""
    offset, start = (micros(one) // (60 * SECOND) for one in (station.utc_offset, station.day_start))
    return {
        "utc_offset": f"{'-' if offset < 0 else '+'}{abs(offset) // 60:02d}:{abs(offset) % 60:02d}",
        "day_start": f"{start // 60:02d}:{start % 60:02d}",
        "year_start_month": station.year_start_month,
        "max_gap": f"{station.max_gap / dt.timedelta(minutes=1):f}min",
        "min_coverage": station.min_coverage,
        "area_km2": station.area_km2,
    }


def as_approved(entry: LedgerEntry, station: Station | None = None) -> Station:
    """The station with the settings that the entry was made under. Without `station`, it has no controls."""
    settings = Settings.model_validate({"id": entry.station, **entry.settings})
    if station is None:
        return Station.model_construct(**dict(settings), source="", periods=(), alternatives={})
    return station.model_copy(update={key: getattr(settings, key) for key in entry.settings})


def has_other_calendar(station: Station, ledger: Ledger) -> bool:
    """Whether the station's water days or years no longer start when its approved ones do."""
    if approved_until(ledger) is None:
        return False
    approved = as_approved(ledger[-1])
    return (station.day_origin, station.year_start_month) != (approved.day_origin, approved.year_start_month)


def station_folder(folder: Location, station: str) -> Location:
    return folder / folder_name(station)


def append(folder: Location, entry: LedgerEntry) -> Location:
    """Add an entry to the ledger. Returns its file, once the disk has it."""
    name = f"{folder_name(entry.station)}/{entry.number:04d}-{entry.action}.json"
    text = json.dumps({**entry._as_json(), "seal": entry.seal}, indent=2, ensure_ascii=False)
    (folder / name).write_bytes(f"{text}\n".encode(), durable=True)
    folder.sync([name], content=False)
    return folder / name


def read_ledgers(folder: Location) -> dict[str, Ledger]:
    """Each station's ledger. Raises `LedgerError` if an entry is unreadable, altered or absent."""
    ledgers: dict[str, Ledger] = defaultdict(list)
    try:
        files = folder.files()
        if hidden := [name for name, stamp in files.items() if stamp.size < 0]:
            raise PermissionError(f"cannot look at {hidden[0]}")
        found = sorted((one[1], int(one[2]), one[0]) for one in map(_ENTRY.fullmatch, files) if one)
        contents = list(folder.read_many([name for *_, name in found]))
    except OSError as problem:
        raise LedgerError(folder, f"cannot read the approvals ({problem}); mend the access") from None
    for (own, number, name), content in zip(found, contents, strict=True):
        entry, ledger = _entry(content, folder / name), ledgers[station_id(own)]
        expected = station_id(own), number, len(ledger) + 1, ledger[-1].seal if ledger else None
        if (entry.station, entry.number, number, entry.previous) != expected:
            raise LedgerError(
                folder / name,
                "does not follow from the approvals before it, so one is missing, moved or altered. "
                "Restore the folder from version control or a backup",
            )
        ledger.append(entry)
    return dict(ledgers)


def _entry(content: bytes, file: Location) -> LedgerEntry:
    try:
        fields = json.loads(content)
        if fields["format"] > STATE_FORMAT:
            raise LedgerError(file, "was written by a later stageflow; upgrade")
        seal = fields.pop("seal")
        times = {key: micros(as_moment(fields[key])) for key in _TIMES if fields.get(key) is not None}
        entry = LedgerEntry(**(fields | times))
    except LedgerError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        entry = None
    if entry is None or entry.seal != seal:
        raise LedgerError(
            file,
            "is damaged or was edited. Restore it from version control or a backup; to change an approval, "
            "use `stageflow reopen`",
        )
    return entry
