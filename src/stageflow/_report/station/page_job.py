"""What a worker is given to draw one station, and what it gives back."""

from dataclasses import dataclass, field
from typing import Any

from stageflow._approval.extent import Extent
from stageflow._approval.ledger import LedgerEntry
from stageflow._compare.tables import Row
from stageflow._readers.visit_sheets import Visit
from stageflow._register.station import Station
from stageflow._report.attention import NOTE, Remark
from stageflow._storage.location import Location, Stamp


@dataclass(frozen=True)
class PageJob:
    """All that a station's pages show comes from here, so they are redrawn only if its `repr` changes."""

    code: str  # a digest of the code that is to draw it
    station: Station
    results: Location
    folder: Location
    files: dict[str, Stamp]  # its results, in every table
    remarks: list[Remark]  # those that are known without opening its results
    doubtful: bool  # whether the results may not be those of today's register and readings
    approved: Extent | None
    ledger: list[LedgerEntry]  # its approvals and reopenings
    gaugings: list[Row]
    visits: list[Visit]
    compared: dict[str, Any]
    context: dict[str, Any]  # what the templates need of the network
    # The seal of each yearbook page that the last report wrote, if its file is untouched.
    sheets: dict[str, str] = field(default_factory=dict, repr=False)

    @property
    def approved_until(self) -> int | None:
        return self.approved.until if self.approved else None

    @property
    def flow_files(self) -> list[str]:
        return [name for name in self.files if name.startswith("flow/")]


@dataclass(frozen=True)
class PageSummary:
    """A station's line in the index, as JSON values, and the files that were written for it."""

    remarks: list[Remark]
    files: list[str]
    figures: dict[str, Any] = field(default_factory=dict)  # in the station's units
    sheets: dict[str, str] = field(default_factory=dict)  # for each yearbook page, a seal of what it shows

    @property
    def level(self) -> int:
        return max((remark.level for remark in self.remarks), default=NOTE)
