"""What a run sends to a worker, and what comes back. Both are small, since workers read and write storage."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stageflow._approval.extent import Extent
from stageflow._approval.ledger import Ledger, last_extension, last_reopening
from stageflow._archive.listing import Listing
from stageflow._register.pipeline import Archive
from stageflow._register.station import Station
from stageflow._results.manifest import BalanceState, Status, Written, version
from stageflow._run.fingerprints import digest, station_digest
from stageflow._run.reasons import Digests, Reason
from stageflow._storage.location import Location, Stamp
from stageflow._storage.locks import WriteLock

Origins = dict[int, list[dict[str, str]]]  # by year: the `file` and `sha256` of each lake file behind it


@dataclass(frozen=True)
class Run:
    """What all the jobs of a run share."""

    id: str
    now: int  # a reading that is dated after this is in the future
    archive: Location  # as the pipeline names it
    folder: Location  # where the stations' files are read: the archive itself, or the copy of a lake
    settings: Archive
    output: Location
    whole: bool = True  # False if the run was narrowed to some stations
    force: bool = False
    lock: WriteLock | None = None  # of the output. A dry run has none, and so cannot commit.
    unsynced: frozenset[str] = frozenset()  # the runs whose files a power cut may have spoilt


@dataclass(frozen=True)
class StationJob:
    """All that a worker needs to bring one station up to date.

    `stations`, `listings` and `origins` have an entry for the station itself, and then for each of its
    donors.
    """

    run: Run
    id: str
    stations: dict[str, Station]
    listings: dict[str, Listing]
    origins: dict[str, Origins]
    results: dict[str, Stamp]  # its result files, as they stood when the run began
    ledger: Ledger
    extent: Extent | None  # what the output took to be approved when the run began
    registered: bool  # False for an approved station that has left the register
    configuration: str  # `configuration_of` the stations, by which a worker checks that it has the same code

    @property
    def station(self) -> Station:
        return self.stations[self.id]

    def dependencies(self, results: Mapping[str, Stamp | Written]) -> Digests:
        """Digests of all that the station's results depend on, and of those result files themselves."""
        own, *donors = self.listings.values()
        return {
            Reason.CONFIGURATION: self.configuration,
            Reason.OWN_FILES: digest(own),
            Reason.DONOR_FILES: digest(donors),
            Reason.REOPENED: str(last_reopening(self.ledger)),
            Reason.EXTENDED: str(last_extension(self.ledger)),
            Reason.ALTERED: digest(sorted((name, version(stamp)) for name, stamp in results.items())),
        }


def configuration_of(stations: dict[str, Station], settings: Archive, registered: bool) -> str:
    return digest([station_digest(station, settings) for station in stations.values()], registered)


class RemovalJob(NamedTuple):
    """The removal of the results of a station that has no readings any more, or has left the register."""

    run: Run
    id: str
    files: list[str]
    reason: Reason


class BalanceJob(NamedTuple):
    """The balance of the reach that ends at the station `id`. With no `upstream`, it is to be removed."""

    run: Run
    id: str
    upstream: list[str]
    state: BalanceState | None  # as the last run left it


class FileChange(NamedTuple):
    """A file of the output that a run writes or removes."""

    file: str
    reason: Reason
    removed: bool = False


@dataclass(frozen=True)
class Outcome:
    """What a job did, or in a dry run would do. `revised` and `reproduced` are as in `RunSummary`."""

    station: str
    changes: list[FileChange]
    status: Status | None = None  # None after a removal, and for a balance
    balance: BalanceState | None = None
    computed_records: int = 0
    revised: list[dict[str, Any]] = field(default_factory=list)
    reproduced: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # those that only this run gives
    to_sync: list[str] = field(default_factory=list)  # files that the run must flush to disk before it ends
