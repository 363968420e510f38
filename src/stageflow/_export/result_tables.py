"""The tables that `export` offers, read or derived from a pipeline's results."""

import datetime as dt
import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from stageflow._approval.extent import Extent, read_extents, with_approval
from stageflow._errors import ConfigError, DataError
from stageflow._export.duration import PERCENTS, duration
from stageflow._export.export_table import DERIVED, ExportTable, columns_of, empty_frame
from stageflow._export.holes import with_gaps_flagged
from stageflow._export.peaks import peaks
from stageflow._model import as_moment
from stageflow._problems import suggestion
from stageflow._register.pipeline import Pipeline
from stageflow._register.station import Station
from stageflow._results.output_folder import listed, read_frame, scan
from stageflow._results.result_file import read_description
from stageflow._results.schema import TABLES
from stageflow._storage.location import Location
from stageflow._time import DAY, micros

Bound = dt.datetime | dt.date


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

    def holds_day(self, station: Station, date: pl.Expr) -> pl.Expr:
        """A day, month or year is in the period if it starts in it."""
        return self._holds(date.cast(pl.Int64) * DAY + station.day_origin, station.day_origin)

    def holds_time(self, time: pl.Expr) -> pl.Expr:
        return self._holds(time.dt.epoch("us"), 0)

    def _holds(self, time: pl.Expr, day_origin: int) -> pl.Expr:
        def instant(bound: Bound) -> int:
            return micros(as_moment(bound)) + (0 if isinstance(bound, dt.datetime) else day_origin)

        inside = time.is_not_null()
        if self.first:
            inside &= time >= instant(self.first)
        if self.end:
            inside &= time < instant(self.end)
        return inside


def result_table(pipeline: Pipeline, request: Request) -> ExportTable:
    name, output = request.table, pipeline.output
    if name not in TABLES and name not in DERIVED:
        raise ConfigError(f"there is no table {name!r}; {suggestion(name, [*TABLES, *DERIVED])}")
    stored = "daily" if name in DERIVED else name
    if not (files := _files(output, stored, request.stations)):
        scan(output, stored, request.stations)  # says so if nothing has been run
        if stored == "monthly" and _files(output, "annual", request.stations):
            raise ConfigError(f"{output}: these results have no monthly table yet. Run the pipeline again.")
    limits = read_extents(output)
    stations = {one: pipeline.stations.get(one) or _former_station(one, files[one][0]) for one in files}

    def limit_of(one: str) -> dict[str, Extent]:
        return {one: limits[one]} if one in limits else {}

    def read(one: str) -> Iterator[pl.DataFrame]:
        key = pl.col(TABLES[stored][1].name)
        wanted = request.holds_time(key) if stored == "flow" else request.holds_day(stations[one], key)
        return (
            with_approval(read_frame(file, stored).filter(wanted), stored, limit_of(one))
            for file in files[one]
        )

    @functools.cache  # they are small, and some formats read twice
    def derive(one: str) -> list[pl.DataFrame]:
        whole = with_gaps_flagged(with_approval(read_frame(files[one][0], "daily"), "daily", limit_of(one)))
        if name == "peaks":
            return [_peaks(output, stations[one], whole, request, limit_of(one))]
        daily = whole.filter(request.holds_day(stations[one], pl.col("date")))
        return [_duration(daily, request.percents)] if daily.height else []

    return ExportTable(
        name, columns_of(name), stations, derive if name in DERIVED else read, has_approvals=bool(limits)
    )


def _former_station(name: str, file: Location) -> Station:
    """Results may outlast their station's place in the register. Their provenance has its water day."""
    try:
        recorded = read_description(file).get("settings", {})
    except OSError as problem:
        raise DataError(f"{file}: cannot read these results ({problem}). Run the pipeline again.") from None
    settings: dict[str, Any] = {
        key: dt.timedelta(seconds=float(value.removesuffix("s"))) if isinstance(value, str) else value
        for key, value in recorded.items()
        if key in ("utc_offset", "day_start", "year_start_month", "min_coverage", "area_km2")
    }
    return Station.model_construct(id=name, source="", periods=(), alternatives={}, **settings)


def _files(output: Location, table: str, stations: Sequence[str] | None) -> dict[str, list[Location]]:
    try:
        found = listed(output, table, stations)
    except OSError as problem:
        raise ConfigError(f"{output}: cannot list the results ({problem}); check the name") from None
    return {station: [output / name for name in names] for station, names in found.items()}


def _duration(daily: pl.DataFrame, percents: Sequence[float]) -> pl.DataFrame:
    has_mean = pl.col("mean").is_not_null()
    period = daily.select(
        pl.col("station").first(),
        first=pl.col("date").first(),
        last=pl.col("date").last(),
        days=has_mean.sum().cast(pl.UInt32),
        coverage=has_mean.mean(),
        estimated=pl.col("estimated").filter(has_mean).mean().cast(pl.Float64),
        approved=pl.col("approved").all(),
    )
    return duration(daily, percents).join(period, how="cross", maintain_order="left")


def _peaks(
    output: Location, station: Station, daily: pl.DataFrame, request: Request, limits: Mapping[str, Extent]
) -> pl.DataFrame:
    def parts(table: str) -> Iterator[pl.DataFrame]:
        yield empty_frame(columns_of(table))
        for file in _files(output, table, [station.id]).get(station.id, ()):
            yield with_approval(read_frame(file, table), table, limits)

    return peaks(
        station,
        lambda: parts("flow"),
        daily,
        pl.concat(parts("annual")),
        in_period=functools.partial(request.holds_day, station),
        threshold=request.threshold,
        separation=request.separation,
    )
