"""What a run remembers of each station, so that the next can leave alone what has not changed.

The `Status` is all that a run with nothing to do reads. The `Manifest` has the details, in a file of its own.
Both are only ever aids: if one is lost or damaged, the station is computed afresh.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import xxhash

from stageflow._archive.survey import Survey
from stageflow._errors import ConfigError
from stageflow._results.output_folder import listed
from stageflow._results.schema import FORMAT
from stageflow._series.findings import Findings
from stageflow._series.revision import Revision
from stageflow._series.totals import Totals
from stageflow._storage.folder_names import PRIVATE, folder_name, station_id
from stageflow._storage.location import Location, Stamp

STATION_TABLES = ("flow", "daily", "monthly", "annual")
_STATUSES, _STATES = f"{PRIVATE}/stations", f"{PRIVATE}/details"
_COMPACT = json.JSONEncoder(separators=(",", ":"), default=vars)


@dataclass(frozen=True)
class Status:
    """A station's results in brief."""

    depends: dict[str, str] = field(default_factory=dict)  # digests, by the reason that a change gives
    run: str = ""
    recheck: int | None = None  # when a reading that is dated in the future comes due
    records: int = 0
    flags: dict[str, int] = field(default_factory=dict)
    unconfirmed: dict[str, int] = field(default_factory=dict)
    duplicates: int = 0
    last_reading: int | None = None
    undeclared: list[str] = field(default_factory=list)  # second gauges
    suspect_maxima: list[str] = field(default_factory=list)  # by the first days of their water years
    incomplete_years: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    held: list[str] = field(default_factory=list)  # why approved values are not what would be computed now


@dataclass
class WindowState:
    """A window as it was computed."""

    bounds: list[int]
    inputs: str  # digests: of its files, and of the readings and estimates that were taken from them
    readings: str
    duplicates: int
    findings: Findings
    loaded: list[int] = field(default_factory=list)  # the first and last times whose configuration counts
    configuration: dict[str, str] = field(default_factory=dict)  # digests, by the reason that a change gives
    days: list[int] = field(default_factory=list)  # the first, and the one after the last
    edge: list[str] = field(
        default_factory=list
    )  # digests: of its files up to its end, and of readings after
    last: int | None = None  # the time of its last record, and a checksum of all its discharges
    discharges: str = ""
    held_records: Revision | None = None  # how its approved values would change, and why
    held_days: Revision | None = None
    causes: list[str] = field(default_factory=list)


class Written(NamedTuple):
    size: int
    modified: str
    checksum: str


@dataclass
class Manifest:
    """Files of the archive and of the results go by their names within those folders."""

    run: str = ""
    decoding: str = ""  # digests: of how the files were read, of all the station's configuration,
    configuration: str = ""
    summing: str = ""  # and of what only its months and years depend on
    files: dict[str, Survey] = field(default_factory=dict)
    windows: dict[str, WindowState] = field(default_factory=dict)
    results: dict[str, Written] = field(default_factory=dict)
    months: Totals = field(default_factory=lambda: Totals.joined([]))  # both cut wherever a window starts
    years: Totals = field(default_factory=lambda: Totals.joined([]))


def checksum(content: Any) -> str:
    return xxhash.xxh3_64_hexdigest(content)


def version(stamp: Stamp | Written) -> list[int | str]:
    """What tells whether a result file is still the one that was written."""
    return [stamp.size, stamp.modified]


def station_results(output: Location, stations: Iterable[str] | None = None) -> dict[str, dict[str, Stamp]]:
    """Each station's files in the STATION_TABLES."""
    results: dict[str, dict[str, Stamp]] = {}
    for table in STATION_TABLES:
        for station, files in listed(output, table, stations).items():
            results.setdefault(station, {}).update(files)
    return results


def state_files(station: str) -> tuple[str, str]:
    """The names of its status and its state within the output."""
    return f"{_STATUSES}/{folder_name(station)}.json", f"{_STATES}/{folder_name(station)}.bin"


def read_statuses(output: Location) -> dict[str, Status]:
    folder = output / _STATUSES
    names = [name for name in folder.files() if name.endswith(".json")]
    found = zip(names, (_status(content, output) for content in folder.read_many(names)), strict=True)
    return {station_id(name.removesuffix(".json")): status for name, status in found}


def _status(content: bytes, output: Location) -> Status:
    try:
        fields = json.loads(content.partition(b"\n")[0])
        stored = fields.pop("format")
        fields.pop("fingerprint", None)  # of format 1, whose counts still hold
        status = Status() if stored > FORMAT else Status(**fields)
    except (ValueError, TypeError, KeyError, AttributeError):
        return Status()
    if stored > FORMAT:
        raise ConfigError(f"{output} was written by a later stageflow; upgrade, or choose another output")
    return status


def status_content(status: Status) -> bytes:
    return _COMPACT.encode({"format": FORMAT, **vars(status)}).encode() + b"\n"


def state_content(state: Manifest) -> bytes:
    """A checksum, a line of JSON, and the totals."""
    fields, months, years = dict(vars(state)), state.months.to_bytes(), state.years.to_bytes()
    fields["months"], fields["years"] = len(months), len(years)
    content = b"".join([_COMPACT.encode(fields).encode(), b"\n", months, years])
    return f"{checksum(content)}\n".encode() + content


def read_manifest(output: Location, station: str) -> Manifest:
    """Empty if there is none, or if another version left one of another shape."""
    try:
        stated, _, content = (output / state_files(station)[1]).read_bytes().partition(b"\n")
        if stated.decode() != checksum(content):
            return Manifest()
        text, _, totals = content.partition(b"\n")
        fields = json.loads(text)
        parsed = {
            "files": {name: Survey(**one) for name, one in fields["files"].items()},
            "windows": {name: _window(one) for name, one in fields["windows"].items()},
            "results": {name: Written(*one) for name, one in fields["results"].items()},
            "months": Totals.from_bytes(totals[: fields["months"]]),
            "years": Totals.from_bytes(totals[fields["months"] :]),
        }
        return Manifest(**(fields | parsed))
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return Manifest()


def _window(fields: dict[str, Any]) -> WindowState:
    window = WindowState(**fields)
    window.findings = Findings(**fields["findings"])
    window.held_records = fields["held_records"] and Revision(**fields["held_records"])
    window.held_days = fields["held_days"] and Revision(**fields["held_days"])
    return window


_MARKS = f"{PRIVATE}/unsynced"


def unsynced_runs(output: Location) -> frozenset[str]:
    """An object store has each file whole or not at all."""
    return frozenset() if output.remote else frozenset((output / _MARKS).files())


def mark_unsynced(output: Location, run: str) -> None:
    if not output.remote:
        (output / _MARKS / run).write_bytes(b"")
        output.sync([f"{_MARKS}/{run}"])


def mark_synced(output: Location, files: Iterable[str], runs: Iterable[str]) -> None:
    """Wait until the disk has those files, on which no doubt of those runs remains."""
    if not output.remote:
        output.sync(files)
        for run in runs:
            (output / _MARKS / run).remove()
