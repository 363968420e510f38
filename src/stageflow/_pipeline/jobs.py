"""What a run sends to a worker, and what comes back. Both are small: workers read and write storage."""

from dataclasses import dataclass, field
from typing import Any

from stageflow._location import Location
from stageflow._pipeline.state import Status
from stageflow._register.pipeline import Archive
from stageflow._register.station import Station
from stageflow._store.archive.listing import Listing


@dataclass(frozen=True)
class Run:
    """What all the jobs of a run share."""

    id: str
    archive: Location
    archive_format: Archive
    output: Location
    whole: bool  # not narrowed to some stations
    force: bool = False
    dry_run: bool = False


@dataclass(frozen=True)
class StationJob:
    run: Run
    station: Station
    listing: Listing
    configuration: str  # its digest, which a worker with other code would not reproduce


@dataclass(frozen=True)
class Outcome:
    """`changes` has the `file`, `action` and `reason` of each result file that is written or removed."""

    status: Status = field(default_factory=Status)
    computed_records: int = 0
    changes: list[dict[str, Any]] = field(default_factory=list)


def change(station: str, file: str, action: str, reason: str) -> dict[str, Any]:
    return {"station": station, "file": file, "action": action, "reason": reason}


def perform(job: StationJob) -> Outcome:
    """Imports the heavy libraries only where the work is done."""
    from stageflow._pipeline.work import update_station

    return update_station(job)
