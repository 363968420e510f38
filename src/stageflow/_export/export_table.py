"""What every format is given to write: a table that is read station by station, and what its columns mean."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from stageflow._register.station import Station
from stageflow._results.output_folder import polars_schema
from stageflow._results.schema import STATION, TABLES, UNCERTAINTY, Column
from stageflow._time import DAY

TIME = pl.Datetime("us", "UTC")
PERIODS = {"daily": "1d", "balance": "1d", "monthly": "1mo", "annual": "1y"}  # the time that a row covers


APPROVED = Column("approved", "boolean", "", "true if approved, false if provisional")

DERIVED = {
    "duration": (
        STATION,
        Column("exceedance", "float64", "%", "the share of days on which the discharge is reached"),
        Column("discharge", "float64", "m3/s", "a percentile of the daily means"),
        UNCERTAINTY,
        Column("flags", "uint32", "", "those of the days at this rank, and any bias from unrated days"),
        Column("first", "date", "", "the first day of the period"),
        Column("last", "date", "", "the last day of the period"),
        Column("days", "uint32", "", "how many days have a mean"),
        Column("coverage", "float64", "", "the share of the period's days that have a mean, 0 to 1"),
        Column("estimated", "float64", "", "the share of those days' time that was bridged or estimated"),
        APPROVED,
    ),
    "peaks": (
        STATION,
        Column("kind", "text", "", "annual for a water year's maximum; threshold for an independent peak"),
        Column("time", "time", "", "when the peak first came, in UTC"),
        Column("stage", "float64", "m", "at the peak"),
        Column("discharge", "float64", "m3/s", "the highest record"),
        UNCERTAINTY,
        Column("flags", "uint32", "", "the record's own, and any sign that the true peak was higher"),
        Column("start", "date", "", "the first day of the water year"),
        Column("coverage", "float64", "", "the share of the water year that was integrated, 0 to 1"),
        Column("threshold", "float64", "m3/s", "the least discharge of a peak over the threshold"),
        APPROVED,
    ),
}


def columns_of(table: str) -> tuple[Column, ...]:
    """As they are exported, in SI."""
    if table in DERIVED:
        return DERIVED[table]
    return TABLES[table] if table == "balance" else (*TABLES[table], APPROVED)  # a balance is never frozen


def empty_frame(columns: Iterable[Column]) -> pl.DataFrame:
    return pl.DataFrame(schema=polars_schema(columns))


@dataclass(frozen=True)
class ExportTable:
    """`read` gives one station's rows in order, in parts that fit in memory. It may be called again."""

    name: str
    columns: Sequence[Column]
    stations: Mapping[str, Station]
    read: Callable[[str], Iterable[pl.DataFrame]]
    has_approvals: bool = False  # whether any station of the output has one

    def frames(self, station: str | None = None) -> Iterator[pl.DataFrame]:
        """The rows of a station, or of all. No frame is empty."""
        names = [column.name for column in self.columns]
        for one in self.stations if station is None else [station]:
            yield from (frame.select(names) for frame in self.read(one) if frame.height)

    def without_approval(self) -> "ExportTable":
        return replace(self, columns=[column for column in self.columns if column != APPROVED])

    def column(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)

    def spans(self, frame: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
        """When each row of a frame begins and ends, in UTC. For a record, the two are the same."""
        if self.name not in PERIODS:
            return frame["time"], frame["time"]
        origin, first = self.stations[frame["station"][0]].day_origin, frame.to_series(1)
        following = first.dt.offset_by(PERIODS[self.name])
        begin, end = ((date.cast(pl.Int64) * DAY + origin).cast(TIME) for date in (first, following))
        return begin, end


def particulars(station: Station) -> dict[str, Any]:
    """What an export says of a station besides its free `attributes`. None where the register is silent."""
    named = ("name", "river", "catchment", "latitude", "longitude", "area_km2")
    start = dt.datetime.min.replace(tzinfo=dt.timezone(station.utc_offset)) + station.day_start
    return {key: getattr(station, key) for key in named} | {"day_start": start.timetz().isoformat("minutes")}
