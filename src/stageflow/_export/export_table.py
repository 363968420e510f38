"""What every format is given to write: a table that is read station by station, and what its columns mean."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from stageflow._approval.published_settings import PublishedSettings
from stageflow._register.station import Station
from stageflow._results.output_folder import polars_schema
from stageflow._results.schema import STATION, TABLES, UNCERTAINTY, Column
from stageflow._time import ALWAYS, DAY, FOREVER

TIME = pl.Datetime("us", "UTC")
PERIODS = {"daily": "1d", "balance": "1d", "monthly": "1mo", "annual": "1y"}  # the time that a row covers
_OF_ALL_DAYS = {"duration": ("first", "last"), "statistics": ("start", "end")}  # the columns of its end days

APPROVED = Column("approved", "boolean", "", "true if approved, false if provisional")
_APPROVED_BY = Column("approved_by", "text", "", "who approved the row")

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
    "statistics": (
        STATION,
        Column("start", "date", "", "the first day that has a mean"),
        Column("end", "date", "", "the last day that has a mean"),
        Column("days", "uint32", "", "how many days have a mean"),
        Column("mean", "float64", "m3/s", "of the daily means"),
        *(
            Column(f"q{percent}", "float64", "m3/s", f"the daily mean that is reached on {percent} % of days")
            for percent in (10, 50, 95)
        ),
        Column("mam7", "float64", "m3/s", "the mean of each year's lowest 7-day mean"),
        Column("q7_10", "float64", "m3/s", "the lowest 7-day mean with a return period of ten years"),
        Column("bfi", "float64", "", "the baseflow index of the Institute of Hydrology, 0 to 1"),
        Column("median_annual_flood", "float64", "m3/s", "the median of the complete years' highest records"),
        Column("coverage", "float64", "", "the share of the days from start to end that have a mean, 0 to 1"),
        Column("years", "uint32", "", "how many water years are complete"),
        Column("flags", "uint32", "", "those of any gap, estimate, suspect reading or unrated flood"),
        Column("notes", "text", "", "why a figure is null, or is biased"),
        APPROVED,
    ),
}
STEP_MEANS = (
    STATION,
    Column("time", "time", "", "the start of the step, in UTC"),
    *(
        column
        for name in ("mean", "uncertainty", "coverage", "flags")
        for column in TABLES["daily"]
        if column.name == name
    ),
    APPROVED,
)


def columns_of(table: str) -> tuple[Column, ...]:
    """The columns of a table as it is exported, in SI."""
    if table in DERIVED:
        return DERIVED[table]
    return TABLES[table] if table == "balance" else (*TABLES[table], APPROVED)  # a balance is never approved


def empty_frame(columns: Iterable[Column]) -> pl.DataFrame:
    return pl.DataFrame(schema=polars_schema(columns))


@dataclass(frozen=True)
class ExportTable:
    """A table to export. `read` gives one station's rows in order, in parts that fit in memory.

    `read` may be called more than once for a station, since some formats need two passes.
    """

    name: str
    columns: Sequence[Column]
    stations: Mapping[str, Station]
    read: Callable[[str], Iterable[pl.DataFrame]]
    has_approvals: bool = False  # whether any station of the output has one
    step: int | None = None  # of the table `means`: the time that each row covers, in microseconds
    settings: Mapping[str, PublishedSettings] = field(default_factory=dict)  # of the stations with approvals
    period: tuple[int, int] = (ALWAYS, FOREVER)  # the times that were asked for

    @property
    def has_periods(self) -> bool:
        """Whether the rows are means over periods that follow one another."""
        return self.name in PERIODS or self.step is not None

    def frames(self, station: str | None = None) -> Iterator[pl.DataFrame]:
        """The rows of a station, or of all. No frame is empty."""
        names = [column.name for column in self.columns]
        for one in self.stations if station is None else [station]:
            yield from (frame.select(names) for frame in self.read(one) if frame.height)

    def without_approval(self) -> "ExportTable":
        return replace(self, columns=[column for column in self.columns if column != APPROVED])

    def with_approvers(self) -> "ExportTable":
        """With the column `approved_by`, for a format that has no other place for the names."""

        def named(frame: pl.DataFrame) -> pl.DataFrame:
            settings = self.settings.get(frame["station"][0]) if frame.height else None
            if not settings or not settings.signed:
                return frame.with_columns(approved_by=pl.lit(None, pl.String))
            begin, end = (pl.lit(times.dt.epoch("us")) for times in self.spans(frame))
            signs: dict[str, pl.Expr] = {}
            for one in settings.signed:
                overlaps = (begin < one.until) & ((end > one.first) | (begin >= one.first))
                signs[one.by] = signs.get(one.by, pl.lit(False)) | overlaps
            names = (pl.when(signed).then(pl.lit(name)) for name, signed in signs.items())
            by = pl.concat_str(names, separator="; ", ignore_nulls=True)
            return frame.with_columns(approved_by=pl.when("approved").then(by))

        if APPROVED not in self.columns or not any(one.signed for one in self.settings.values()):
            return self
        columns = [*self.columns[:-1], _APPROVED_BY, APPROVED]
        return replace(self, columns=columns, read=lambda station: map(named, self.read(station)))

    def column(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)

    def spans(self, frame: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
        """When each row of a frame begins and ends, in UTC. For a record, the two are the same."""
        if self.name in _OF_ALL_DAYS:
            first, last = (frame[name] for name in _OF_ALL_DAYS[self.name])
            following = last.dt.offset_by("1d")
        elif self.name in PERIODS:
            first = frame.to_series(1)
            following = first.dt.offset_by(PERIODS[self.name])
        else:
            return frame["time"], frame["time"] + dt.timedelta(microseconds=self.step or 0)
        origins = self._day_origins(frame["station"][0], first)
        begin, end = ((date.cast(pl.Int64) * DAY + origins).cast(TIME) for date in (first, following))
        return begin, end

    def _day_origins(self, station: str, dates: pl.Series) -> pl.Series | int:
        """Approved rows keep the water day of their approval. A balance follows the daily means."""
        settings = self.settings.get(station)
        if not settings or not settings.extent:
            return self.stations[station].day_origin
        bounds = settings.extent.bounds(self.name if self.name in ("monthly", "annual") else "daily")
        is_approved = pl.lit(dates).cast(pl.Int64).is_between(*bounds, closed="left")
        approved, provisional = (
            pl.lit(one.day_origin, pl.Int64) for one in (settings.approved, settings.provisional)
        )
        return pl.select(pl.when(is_approved).then(approved).otherwise(provisional)).to_series()

    def calendars(self) -> list[Station]:
        """The stations, each once more for any other settings that some of its rows may have."""
        mixed = (one for name, one in self.settings.items() if self.stations[name] is one.provisional)
        return [*self.stations.values(), *(one.approved for one in mixed)]

    def particulars(self, name: str) -> dict[str, Any]:
        """What an export says of a station besides its free `attributes`. None where nothing is known."""
        station, named = (
            self.stations[name],
            ("name", "river", "catchment", "latitude", "longitude", "area_km2"),
        )
        start = dt.datetime.min.replace(tzinfo=dt.timezone(station.utc_offset)) + station.day_start
        about = {key: getattr(station, key) for key in named} | {
            "day_start": start.timetz().isoformat("minutes")
        }
        if self.settings and APPROVED in self.columns:
            signed = self.settings[name].signed_between(*self.period) if name in self.settings else []
            about["approvals"] = "; ".join(map(str, signed)) or None
        return about
