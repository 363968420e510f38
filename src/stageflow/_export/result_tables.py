"""The tables that `export` offers, read or derived from a pipeline's results."""

import datetime as dt
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import polars as pl
import pyarrow as pa

from stageflow._approval.extent import Extent, read_extents, with_approval
from stageflow._errors import ConfigError, DataError
from stageflow._export.duration import PERCENTS, duration
from stageflow._export.export_table import DERIVED, STEP_MEANS, ExportTable, columns_of, empty_frame
from stageflow._export.flow_statistics import flow_statistics
from stageflow._export.holes import with_gaps_flagged
from stageflow._export.peaks import peaks
from stageflow._export.step_means import step_means
from stageflow._model import as_moment
from stageflow._problems import suggestion
from stageflow._register.pipeline import Pipeline
from stageflow._register.station import Station
from stageflow._results.output_folder import listed, polars_schema, read_frame, scan
from stageflow._results.result_file import read_description, row_count
from stageflow._results.schema import TABLES
from stageflow._storage.location import Location
from stageflow._time import ALWAYS, DAY, FOREVER, micros

Bound = dt.datetime | dt.date
_RECORD_COLUMNS = ("time", "stage", "discharge", "uncertainty", "flags")
_ROWS_AT_ONCE, _STATIONS_AT_ONCE = 500_000, 4  # together they bound the memory


@dataclass(frozen=True)
class Request:
    """Which rows are wanted, from `first` up to `end`, and how to derive them. In SI."""

    table: str
    stations: Sequence[str] | None = None
    first: Bound | None = None
    end: Bound | None = None
    percents: Sequence[float] = PERCENTS
    threshold: float | None = None
    separation: int | None = None
    step: int | None = None

    def holds_day(self, station: Station, date: pl.Expr) -> pl.Expr:
        """A day, month or year is in the period if it starts in it."""
        start = date.cast(pl.Int64) * DAY + station.day_origin
        return start.is_between(*self.period(station.day_origin), closed="left")

    def holds_time(self, time: pl.Expr) -> pl.Expr:
        return time.dt.epoch("us").is_between(*self.period(), closed="left")

    def period(self, day_origin: int = 0) -> tuple[int, int]:
        """The two bounds as times. A date means the start of that day, if days start at `day_origin`."""

        def instant(bound: Bound) -> int:
            return micros(as_moment(bound)) + (0 if isinstance(bound, dt.datetime) else day_origin)

        return instant(self.first) if self.first else ALWAYS, instant(self.end) if self.end else FOREVER


def result_table(pipeline: Pipeline, request: Request) -> ExportTable:
    name, output = request.table, pipeline.output
    if name not in TABLES and name not in DERIVED:
        raise ConfigError(f"there is no table {name!r}; {suggestion(name, [*TABLES, *DERIVED])}")
    stored = "daily" if name in DERIVED else name
    if not (files := _files(output, stored, request.stations)):
        scan(output, stored, request.stations)  # raises if nothing has been run
        if stored == "monthly" and _files(output, "annual", request.stations):
            raise ConfigError(f"{output}: these results have no monthly table yet. Run the pipeline again.")
    extents = read_extents(output)
    stations = {one: pipeline.stations.get(one) or _former_station(one, files[one][0]) for one in files}
    results = {
        one: _StationResults(output, station, request, {one: extents[one]} if one in extents else {})
        for one, station in stations.items()
    }

    @functools.cache  # derived tables are small, and some formats read a table twice
    def derived() -> dict[str, pl.DataFrame]:
        with ThreadPoolExecutor(min(pl.thread_pool_size(), _STATIONS_AT_ONCE)) as pool:
            return dict(zip(results, pool.map(_DERIVING[name], results.values()), strict=True))

    def read(one: str) -> Iterable[pl.DataFrame]:
        if name in DERIVED:
            return [derived()[one]]
        return results[one].step_means(request.step) if request.step else results[one].rows(files[one])

    if request.step:
        return ExportTable("means", STEP_MEANS, stations, read, bool(extents), request.step)
    return ExportTable(name, columns_of(name), stations, read, bool(extents))


@dataclass(frozen=True)
class _StationResults:
    """One station's results, and the tables that a request makes of them."""

    output: Location
    station: Station
    request: Request
    approved: Mapping[str, Extent]  # empty, or this station's alone

    def rows(self, files: Sequence[Location]) -> Iterator[pl.DataFrame]:
        """The requested rows of a stored table."""
        table = self.request.table
        key = pl.col(TABLES[table][1].name)
        wanted = self.request.holds_time(key) if table == "flow" else self._in_period(key)
        for file in files:
            yield with_approval(read_frame(file, table).filter(wanted), table, self.approved)

    def step_means(self, step: int) -> Iterator[pl.DataFrame]:
        """A step is approved if all its time is."""
        last_moment = pl.col("time") + dt.timedelta(microseconds=step - 1)
        for means in step_means(self.station, self._records(), step, self.request.period()):
            ends = with_approval(means.select("station", last_moment), "flow", self.approved)
            yield means.with_columns(ends["approved"])

    def duration(self) -> pl.DataFrame:
        daily, has_mean = self._daily().filter(self._in_period(pl.col("date"))), pl.col("mean").is_not_null()
        if daily.is_empty():
            return empty_frame(DERIVED["duration"])
        period = daily.select(
            pl.col("station").first(),
            first=pl.col("date").first(),
            last=pl.col("date").last(),
            days=has_mean.sum().cast(pl.UInt32),
            coverage=has_mean.mean(),
            estimated=pl.col("estimated").filter(has_mean).mean().cast(pl.Float64),
            approved=pl.col("approved").all(),
        )
        return duration(daily, self.request.percents).join(period, how="cross", maintain_order="left")

    def peaks(self) -> pl.DataFrame:
        """An annual maximum is approved once its whole year is, and any other peak once its record is."""
        table = peaks(
            self.station,
            self._records(),
            self._daily(),
            self._whole("annual"),
            in_period=self._in_period,
            threshold=self.request.threshold,
            separation=self.request.separation,
        )
        approved = pl.when(kind="annual").then("year_approved").otherwise("approved")
        return with_approval(table, "flow", self.approved).with_columns(approved=approved)

    def statistics(self) -> pl.DataFrame:
        period = self.request.period(self.station.day_origin)
        row = flow_statistics(self.station, self._daily(), self._whole("annual"), period)
        return pl.DataFrame([row], polars_schema(DERIVED["statistics"]))

    def _in_period(self, date: pl.Expr) -> pl.Expr:
        return self.request.holds_day(self.station, date)

    def _files(self, table: str) -> list[Location]:
        return _files(self.output, table, [self.station.id]).get(self.station.id, [])

    def _whole(self, table: str) -> pl.DataFrame:
        """The station's days, months or years, whatever the requested period."""
        if not (files := self._files(table)):
            raise DataError(
                f"{self.output}: station {self.station.id!r} has no {table} table. Run the pipeline again."
            )
        return with_approval(read_frame(files[0], table), table, self.approved)

    def _daily(self) -> pl.DataFrame:
        return with_gaps_flagged(self._whole("daily"))

    def _records(self) -> Iterator[pl.DataFrame]:
        """The numbers of the whole `flow` table, in one or more parts. Polars is fastest on several files."""
        files, rows = list[Location](), 0
        for file in self._files("flow"):
            if rows >= _ROWS_AT_ONCE:
                yield _read_records(files)
                files, rows = [], 0
            files.append(file)
            rows += _rows_in(file)
        yield _read_records(files)


_DERIVING = {
    "duration": _StationResults.duration,
    "peaks": _StationResults.peaks,
    "statistics": _StationResults.statistics,
}


def _rows_in(file: Location) -> int:
    try:
        return row_count(file)
    except (OSError, pa.ArrowException):
        return read_frame(file, "flow").height  # raises an error that names the file


def _read_records(files: Sequence[Location]) -> pl.DataFrame:
    if not files:
        return empty_frame(TABLES["flow"]).select(_RECORD_COLUMNS)
    try:
        return pl.scan_parquet([file.read_bytes() for file in files]).select(_RECORD_COLUMNS).collect()
    except (OSError, pl.exceptions.PolarsError):  # read them one by one, to name the damaged file
        return pl.concat(read_frame(file, "flow").select(_RECORD_COLUMNS) for file in files)


def _former_station(name: str, file: Location) -> Station:
    """A station that has left the register but still has results, with the settings that those record."""
    try:
        recorded = read_description(file).get("settings", {})
    except OSError as problem:
        raise DataError(f"{file}: cannot read these results ({problem}). Run the pipeline again.") from None
    settings: dict[str, Any] = {
        key: dt.timedelta(seconds=float(value.removesuffix("s"))) if isinstance(value, str) else value
        for key, value in recorded.items()
        if key in ("utc_offset", "day_start", "year_start_month", "min_coverage", "max_gap", "area_km2")
    }
    return Station.model_construct(id=name, source="", periods=(), alternatives={}, **settings)


def _files(output: Location, table: str, stations: Sequence[str] | None) -> dict[str, list[Location]]:
    try:
        found = listed(output, table, stations)
    except OSError as problem:
        raise ConfigError(f"{output}: cannot list the results ({problem}); check the name") from None
    return {station: [output / name for name in names] for station, names in found.items()}
