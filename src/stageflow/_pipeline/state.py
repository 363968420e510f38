"""What a run remembers of each station, so that the next can leave alone what has not changed.

A station's state is three lines: its `Status`, which is all that a run with nothing to do parses, then a
checksum of the details, then the details.
The state is only ever an aid: if it is lost or damaged, the station is computed afresh.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from stageflow._errors import ConfigError
from stageflow._location import Location, Stamp
from stageflow._pipeline.digests import digest
from stageflow._store.archive.listing import Listing
from stageflow._store.names import folder_name, station_id
from stageflow._store.results.folder import STATE, listed
from stageflow._store.results.schema import FORMAT

STATION_TABLES = ("flow", "daily", "monthly", "annual")


@dataclass(frozen=True)
class Status:
    """A station's results in brief, and the fingerprint of all that they depend on."""

    fingerprint: str = ""
    records: int = 0
    flags: dict[str, int] = field(default_factory=dict)
    duplicates: int = 0
    last_reading: int | None = None
    undeclared: list[str] = field(default_factory=list)


def version(stamp: Stamp) -> list[int | str]:
    """What tells whether a result file is still the one that was written."""
    return [stamp.size, stamp.modified]


def fingerprint(configuration: str, inputs: Listing, results: dict[str, Stamp]) -> str:
    return digest(configuration, inputs, {name: version(stamp) for name, stamp in results.items()})


def station_results(output: Location, stations: Iterable[str] | None = None) -> dict[str, dict[str, Stamp]]:
    """Each station's files in the STATION_TABLES."""
    results: dict[str, dict[str, Stamp]] = {}
    for table in STATION_TABLES:
        for station, files in listed(output, table, stations).items():
            results.setdefault(station, {}).update(files)
    return results


def results_of(output: Location, station: str) -> dict[str, Stamp]:
    return station_results(output, [station]).get(station, {})


def state_file(output: Location, station: str) -> Location:
    return output / STATE / "stations" / f"{folder_name(station)}.json"


def _status(content: bytes, output: Location) -> Status | None:
    try:
        fields = json.loads(content[: content.index(b"\n")])
        later = fields.pop("format") > FORMAT
        status = None if later else Status(**fields)
    except (ValueError, TypeError, KeyError, AttributeError):
        return None
    if later:
        raise ConfigError(f"{output} was written by a later stageflow; upgrade, or choose another output")
    return status


def read_statuses(output: Location) -> dict[str, Status]:
    folder = output / STATE / "stations"
    names = [name for name in folder.files() if name.endswith(".json")]
    found = zip(names, (_status(content, output) for content in folder.read_many(names)), strict=True)
    return {station_id(name.removesuffix(".json")): status or Status() for name, status in found}


def read_details(output: Location, station: str) -> dict[str, Any]:
    try:
        _, checksum, details = state_file(output, station).read_bytes().decode().splitlines()
        return dict(json.loads(details)) if checksum == digest(details) else {}
    except (FileNotFoundError, ValueError):
        return {}


def write_state(output: Location, station: str, status: Status, details: dict[str, Any]) -> None:
    text = json.dumps(details, separators=(",", ":"))
    lines = [json.dumps({"format": FORMAT, **vars(status)}), digest(text), text]
    state_file(output, station).write_bytes("".join(f"{line}\n" for line in lines).encode())
