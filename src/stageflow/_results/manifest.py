"""All that a run remembers in the output folder, so that the next can leave alone what has not changed.

Each station has a `Manifest` with the details of its results, and a `Status` with those in brief, which is
all that a run with nothing to do reads. The balances share one file. All of these only save work: whatever is
lost or damaged is computed afresh. They store a `Reason` by its name, and never by its sentence.
"""

import contextlib
import dataclasses
import enum
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import xxhash

from stageflow._archive.survey import Survey
from stageflow._errors import ConfigError
from stageflow._results.output_folder import listed
from stageflow._results.schema import STATE_FORMAT
from stageflow._series.record_notes import RecordNotes
from stageflow._series.revision import Revision
from stageflow._series.totals import Totals
from stageflow._storage.folder_names import PRIVATE, folder_name, station_id
from stageflow._storage.location import Location, Stamp
from stageflow._time import ALWAYS, FOREVER

STATION_TABLES = ("flow", "daily", "monthly", "annual")
BALANCES = f"{PRIVATE}/balance.json"
_STATUSES, _MANIFESTS, _UNSYNCED = f"{PRIVATE}/stations", f"{PRIVATE}/details", f"{PRIVATE}/unsynced"
_COMPACT = json.JSONEncoder(separators=(",", ":"), default=vars)

Row = dict[str, Any]  # one day, month or year as JSON values
# For each run that changed a table, in order: the time or date from which it did. See `_run.changed_rows`.
History = dict[str, int]
_LONGEST_HISTORY = 100


class ConflictKind(enum.StrEnum):
    DISCHARGES = enum.auto()  # approved records would now get other discharges
    MEANS = enum.auto()  # the discharges agree, but approved days, months or years would get other means
    CALENDAR = enum.auto()  # the station's water days or years now start at another time
    AREA = enum.auto()  # the catchment's area has changed, and so would the runoff
    NOT_REPRODUCED = enum.auto()  # the output lost the approved values, and computing gives others


@dataclass(frozen=True)
class Conflict:
    """A difference between a station's approved values and those that it would get today."""

    kind: ConflictKind
    message: str
    first: int = ALWAYS  # the times that it covers
    last: int = FOREVER
    change: Revision | None = None


@dataclass(frozen=True)
class Status:
    """A station's results in brief."""

    depends: dict[str, str] = field(default_factory=dict)  # digests of its inputs, by the name of a `Reason`
    run: str = ""
    recheck: int | None = None  # when a reading that is dated in the future comes due
    records: int = 0
    flags: dict[str, int] = field(default_factory=dict)
    unconfirmed: dict[str, int] = field(default_factory=dict)
    duplicates: int = 0
    last_reading: int | None = None
    undeclared: list[str] = field(default_factory=list)  # second gauges with readings that no control uses
    columns_found: list[str] | None = None  # of those that the pipeline names; None if it has no readings
    suspect_maxima: list[str] = field(default_factory=list)  # water years, by their first days
    incomplete_years: list[str] = field(default_factory=list)
    no_upper_limit: list[str] = field(default_factory=list)  # the cautions that say a control has none
    cautions: list[str] = field(default_factory=list)  # the other doubts about its controls
    warnings: list[str] = field(default_factory=list)
    conflicts: list[Conflict] = field(default_factory=list)
    copies: str = ""  # as in `Manifest`
    ledger_entries: int = 0  # how long its ledger of approvals was when the conflicts were found


@dataclass(frozen=True)
class WindowState:
    """How one window was computed, and what was found in it."""

    bounds: list[int]
    inputs: str  # a digest of the archive files that it was read from
    readings: str  # a digest of the readings and estimates that were taken from those files
    duplicates: int
    has_disputes: bool = False  # whether rows of a Delta table differ at any of its times
    notes: RecordNotes = field(default_factory=RecordNotes)
    span: list[int] = field(default_factory=list)  # the first and last times whose settings it depends on
    configuration: dict[str, str] = field(default_factory=dict)  # digests of those, by the name of a `Reason`
    days: list[int] = field(default_factory=list)  # its first day, and the day after its last
    margin: list[str] = field(default_factory=list)  # see `WindowJudge.margin_digests`
    last: int | None = None  # the time of its last record
    contents: str = ""  # a checksum of all its records
    approved_records: Revision | None = None  # how its approved records would change if they were reopened
    approved_days: Revision | None = None
    causes: list[str] = field(default_factory=list)  # of those changes, each the name of a `Reason`


class Written(NamedTuple):
    """A result file as a run left it."""

    size: int
    modified: str
    checksum: str


@dataclass(frozen=True)
class Manifest:
    """A station's results in detail. Files go by their names within the archive or the output."""

    run: str = ""
    decoding: str = ""  # a digest of how the archive's files were decoded
    configuration: str = ""  # a digest of all the station's settings and code
    summing: str = ""  # a digest of the settings that its months and years depend on
    files: dict[str, Survey] = field(default_factory=dict)
    windows: dict[str, WindowState] = field(default_factory=dict)
    results: dict[str, Written] = field(default_factory=dict)
    # The totals of each month and year, in one share for each window, so that one window can be replaced.
    months: Totals = field(default_factory=lambda: Totals.joined([]))
    years: Totals = field(default_factory=lambda: Totals.joined([]))
    approved_periods: Revision | None = None  # how its approved months and years would change
    # By table: the first approved day, month or year, summed again with records from before the approval.
    resummed: dict[str, Row] = field(default_factory=dict)
    copies: str = ""  # the name of the approved copies that the results agree with; empty if there are none
    history: dict[str, History] = field(default_factory=dict)  # by table


@dataclass(frozen=True)
class BalanceState:
    # Two items: a digest of the daily files that the balance was made from, and its own file's size and time.
    made: list[Any]
    run: str
    checksum: str | None = None  # format 1 kept none
    loss: dict[str, Any] | None = None
    history: History = field(default_factory=dict)


def with_change(history: History, run: str, first: int | None) -> History:
    """The history after a run that changed the table from the time or date `first`, or else not at all.

    Older changes that start at or after `first` are dropped. An export that has missed one of them has missed
    this change too, and this one covers their rows. Once the history is full, its two oldest changes become
    one. An export may then start earlier than it need.
    """
    if first is None:
        return history
    changes = [*(change for change in history.items() if change[1] < first), (run, first)]
    if len(changes) > _LONGEST_HISTORY:
        changes[:2] = [(changes[1][0], changes[0][1])]
    return dict(changes)


def checksum(content: Any) -> str:
    return xxhash.xxh3_64_hexdigest(content)


def version(stamp: Stamp | Written) -> list[int | str]:
    """The size and time by which a run tells whether a result file is still the one that it wrote."""
    return [stamp.size, stamp.modified]


def station_results(output: Location, stations: Iterable[str] | None = None) -> dict[str, dict[str, Stamp]]:
    """Each station's files in the STATION_TABLES."""
    results: dict[str, dict[str, Stamp]] = {}
    for table in STATION_TABLES:
        for station, files in listed(output, table, stations).items():
            results.setdefault(station, {}).update(files)
    return results


def status_file(station: str) -> str:
    return f"{_STATUSES}/{folder_name(station)}.json"


def manifest_file(station: str) -> str:
    return f"{_MANIFESTS}/{folder_name(station)}.bin"


def status_content(status: Status) -> bytes:
    return _COMPACT.encode({"format": STATE_FORMAT, **vars(status)}).encode() + b"\n"


def read_statuses(output: Location) -> dict[str, Status]:
    """Raises `ConfigError` if a later version of stageflow has written to the output."""
    folder = output / _STATUSES
    names = [name for name in folder.files() if name.endswith(".json")]
    found = zip(names, (_status(content, output) for content in folder.read_many(names)), strict=True)
    return {station_id(name.removesuffix(".json")): status for name, status in found}


def _status(content: bytes, output: Location) -> Status:
    with contextlib.suppress(json.JSONDecodeError, UnicodeError, TypeError, KeyError, AttributeError):
        fields = json.loads(content.partition(b"\n")[0])
        stored = fields.pop("format")
        if stored > STATE_FORMAT:
            raise ConfigError(f"{output} was written by a later stageflow; upgrade, or choose another output")
        if (
            stored < STATE_FORMAT
        ):  # its counts still hold, but without `depends` the station is computed again
            conflicts = [Conflict(ConflictKind.DISCHARGES, text) for text in fields.get("held", ())]
            known = {one.name for one in dataclasses.fields(Status)} - {"depends"}
            return Status(**{key: fields[key] for key in known & fields.keys()}, conflicts=conflicts)
        return Status(**(fields | {"conflicts": [_conflict(one) for one in fields["conflicts"]]}))
    return Status()


def _conflict(fields: dict[str, Any]) -> Conflict:
    fields["kind"], fields["change"] = ConflictKind[fields["kind"].upper()], _revision(fields["change"])
    return Conflict(**fields)


def manifest_content(manifest: Manifest) -> bytes:
    """A line with a checksum, a line of JSON, and then the totals as bytes."""
    months, years = manifest.months.to_bytes(), manifest.years.to_bytes()
    fields = {"format": STATE_FORMAT, **vars(manifest), "months": len(months), "years": len(years)}
    content = b"".join([_COMPACT.encode(fields).encode(), b"\n", months, years])
    return f"{checksum(content)}\n".encode() + content


def read_manifest(output: Location, station: str) -> Manifest:
    """Empty if there is none or it is damaged.

    Of an earlier format's, only the checksums of files are kept.
    """
    try:
        stated, _, content = (output / manifest_file(station)).read_bytes().partition(b"\n")
        if stated.decode() != checksum(content):
            return Manifest()
        text, _, totals = content.partition(b"\n")
        fields = json.loads(text)
        files = {name: Survey(**one) for name, one in fields["files"].items()}
        results = {name: Written(*one) for name, one in fields["results"].items()}
        if fields.pop("format", None) != STATE_FORMAT:
            return Manifest(fields["run"], files=files, results=results)
        parsed = {
            "files": files,
            "results": results,
            "windows": {name: _window(one) for name, one in fields["windows"].items()},
            "months": Totals.from_bytes(totals[: fields["months"]]),
            "years": Totals.from_bytes(totals[fields["months"] :]),
            "approved_periods": _revision(fields["approved_periods"]),
        }
        return Manifest(**(fields | parsed))
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return Manifest()


def _window(fields: dict[str, Any]) -> WindowState:
    fields["notes"] = RecordNotes(**fields["notes"])
    for key in ("approved_records", "approved_days"):
        fields[key] = _revision(fields[key])
    return WindowState(**fields)


def _revision(fields: dict[str, Any] | None) -> Revision | None:
    return Revision(**fields) if fields else None


def read_balance_states(output: Location) -> dict[str, BalanceState]:
    """By the station at the lower end of each reach."""
    with contextlib.suppress(FileNotFoundError, ValueError, TypeError, AttributeError):
        stored = json.loads((output / BALANCES).read_bytes())
        return {station: BalanceState(**{"run": "", **fields}) for station, fields in stored.items()}
    return {}


def write_balance_states(output: Location, states: dict[str, BalanceState]) -> None:
    (output / BALANCES).write_bytes(_COMPACT.encode(states).encode())


# A run survives a power cut without waiting for the disk after every file. It leaves a durable mark before it
# writes any result, and removes the mark once the disk has all its files. If a later run finds the mark, it
# checks those files against their checksums before it trusts them. An object store needs no marks, since it
# has each file whole or not at all.


def unsynced_runs(output: Location) -> frozenset[str]:
    """The runs whose marks are still there, so that a power cut may have spoilt their files."""
    return frozenset() if output.remote else frozenset((output / _UNSYNCED).files())


def mark_unsynced(output: Location, run: str) -> None:
    if not output.remote:
        (output / _UNSYNCED / run).write_bytes(b"")
        output.sync([f"{_UNSYNCED}/{run}"])


def mark_synced(output: Location, files: Iterable[str], runs: Iterable[str]) -> None:
    """Flush `files` to disk, then remove the marks that say those runs may have left unflushed files."""
    if not output.remote:
        output.sync(files)
        for run in runs:
            (output / _UNSYNCED / run).remove()
