"""Which rows of each table are approved, and the file in which an output folder records that.

`sf.scan` is given only the output folder, so it learns what is approved from these files and not from the
ledger. `approve`, `reopen` and each run keep them in step with the ledger.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from stageflow._approval.ledger import Ledger, LedgerEntry, approved_until
from stageflow._errors import DataError
from stageflow._register.station import Station
from stageflow._series.days import day_of
from stageflow._series.totals import first_days, months_of, year_starts
from stageflow._storage.folder_names import folder_name, station_id
from stageflow._storage.location import Location
from stageflow._time import ALWAYS

if TYPE_CHECKING:
    import polars as pl

Frame = TypeVar("Frame", "pl.DataFrame", "pl.LazyFrame")
APPROVED = "approved"  # the name of the folder, and of the column
_EXTENTS = f"{APPROVED}/limits"


@dataclass(frozen=True)
class Extent:
    """A station's records are approved from `first` up to `until`.

    Its approved days, months and years start with those in which the first record lies, and end with the last
    that are over by `until`.
    """

    until: int
    ends: dict[str, int]  # by table: the first date after the approved ones, in days since 1970
    number: int = 0  # of the ledger's entry that this extent follows
    values: str = ""  # the name of the folder of copies that holds the approved values
    files: int = 0  # how many files that folder has
    first: int = ALWAYS  # format 2 recorded neither this nor `starts`
    starts: dict[str, int] = field(default_factory=dict)  # by table: the first approved date

    @classmethod
    def of(cls, station: Station, first: int, until: int) -> "Extent":
        return cls(
            until, periods_holding(station, until), first=first, starts=periods_holding(station, first)
        )

    def bounds(self, table: str) -> tuple[int, int]:
        """The first approved time or date of a table, and the first after those. A balance has none."""
        if table == "flow":
            return self.first, self.until
        return self.starts.get(table, ALWAYS), self.ends.get(table, ALWAYS)

    def rows(self, table: str, keys: NDArray[Any]) -> slice:
        """The approved rows among a table's times or dates, which are in order."""
        start, stop = keys.astype(np.int64, copy=False).searchsorted(self.bounds(table)).tolist()
        return slice(start, max(start, stop))


def periods_holding(station: Station, time: int) -> dict[str, int]:
    """By table: the date on which the water day, month or year that holds a time starts."""
    day = np.array([day_of(station, time)])
    month = months_of(day)
    starts = day, first_days(month), first_days(year_starts(month, station.year_start_month))
    return {table: int(start[0]) for table, start in zip(("daily", "monthly", "annual"), starts, strict=True)}


def is_in_step(output: Location, ledger: Ledger, extent: Extent | None) -> bool:
    """Whether an output's extent says just what the ledger does, and the output has all its copies."""
    if extent is None or approved_until(ledger) is None:
        return extent is None and approved_until(ledger) is None
    if (extent.number, extent.until) != (len(ledger), ledger[-1].until) or is_foreign(extent, ledger):
        return False
    return len((copies_folder(output, ledger[-1].station) / extent.values).files()) >= extent.files


def is_foreign(extent: Extent, ledger: Ledger) -> bool:
    """Whether the extent comes from an approval that the ledger lacks, such as one made in another clone."""
    return all(copies_name(entry) != extent.values for entry in reversed(ledger))


def copies_folder(output: Location, station: str) -> Location:
    return output / APPROVED / "values" / folder_name(station)


def copies_name(entry: LedgerEntry) -> str:
    return f"{entry.number:04d}-{entry.seal[:12]}"


def extent_file(output: Location, station: str) -> Location:
    return output / _EXTENTS / f"{folder_name(station)}.json"


def write_extent(output: Location, station: str, extent: Extent) -> None:
    extent_file(output, station).write_bytes(json.dumps(vars(extent)).encode() + b"\n", durable=True)


def read_extents(output: Location, stations: Iterable[str] | None = None) -> dict[str, Extent]:
    folder, wanted = output / _EXTENTS, None if stations is None else set(stations)
    names = {
        station_id(name.removesuffix(".json")): name for name in folder.files() if name.endswith(".json")
    }
    names = {station: name for station, name in names.items() if wanted is None or station in wanted}
    extents = {}
    for (station, name), content in zip(names.items(), folder.read_many([*names.values()]), strict=True):
        try:
            extents[station] = Extent(**json.loads(content))
        except (ValueError, TypeError):
            raise DataError(f"{folder / name}: is damaged; remove it, and run the pipeline") from None
    return extents


def with_approval(frame: Frame, table: str, extents: Mapping[str, Extent]) -> Frame:
    """The frame with a last column that is true for approved rows."""
    import polars as pl

    def bound(side: int) -> pl.Expr:
        bounds = {station: extent.bounds(table)[side] for station, extent in extents.items()}
        return pl.col("station").replace_strict(bounds, default=None, return_dtype=pl.Int64)

    key = pl.col({"flow": "time", "daily": "date", "balance": "date"}.get(table, "start")).to_physical()
    return frame.with_columns(((key >= bound(0)) & (key < bound(1))).fill_null(False).alias(APPROVED))
