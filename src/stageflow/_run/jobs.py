"""What a run sends to a worker, and what comes back. Both are small: workers read and write storage."""

from dataclasses import dataclass, field
from typing import Any

from stageflow._approval.extent import Extent
from stageflow._approval.ledger import LedgerEntry
from stageflow._archive.listing import Listing
from stageflow._register.pipeline import Archive
from stageflow._register.station import Station
from stageflow._results.manifest import Status
from stageflow._run.fingerprints import digest, station_digest
from stageflow._storage.location import Location, Stamp
from stageflow._storage.locks import WriteLock


@dataclass(frozen=True)
class Run:
    """What all the jobs of a run share."""

    id: str
    now: int  # a later reading is misdated
    archive: Location  # as the pipeline names it
    folder: Location  # where its files are read: for a lake, in the copy
    settings: Archive
    output: Location
    whole: bool = True  # not narrowed to some stations
    force: bool = False
    hold: WriteLock | None = None  # a dry run has none
    unsynced: frozenset[str] = frozenset()  # the runs whose files a power cut may have spoilt

    @property
    def dry_run(self) -> bool:
        return self.hold is None


@dataclass(frozen=True)
class Job:
    """One station. `stations`, `listings` and `origins` have an entry for it and for each of its donors."""

    run: Run
    id: str
    stations: dict[str, Station]
    listings: dict[str, Listing]
    origins: dict[str, dict[str, list[dict[str, str]]]]  # the lake's files behind each file of a listing
    results: dict[str, Stamp]  # as they stood when the run began
    ledger: list[LedgerEntry]
    limit: Extent | None  # how far the output has taken the ledger in
    registered: bool = True
    configuration: str = field(init=False)  # its digest, which a worker with other code would not reproduce

    def __post_init__(self) -> None:
        object.__setattr__(self, "configuration", self.configuration_here())

    def configuration_here(self) -> str:
        return digest(
            [station_digest(one, self.run.settings) for one in self.stations.values()], self.registered
        )

    @property
    def station(self) -> Station:
        return self.stations[self.id]


@dataclass(frozen=True)
class Outcome:
    """Its lists go into those of the run's summary."""

    status: Status
    computed_records: int = 0
    changes: list[dict[str, Any]] = field(default_factory=list)
    revised: list[dict[str, Any]] = field(default_factory=list)
    reproduced: list[dict[str, Any]] = field(default_factory=list)
    to_sync: list[str] = field(default_factory=list)  # files of the output, written or removed


def change(station: str, file: str, action: str, reason: str) -> dict[str, Any]:
    return {"station": station, "file": file, "action": action, "reason": reason}
