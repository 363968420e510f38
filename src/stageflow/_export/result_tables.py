"""The tables that `export` offers, read or derived from a pipeline's results."""

import datetime as dt
import functools
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from stageflow._approval.extent import Extent, read_extents, with_approval
from stageflow._approval.ledger import Ledger, read_ledgers
from stageflow._approval.published_settings import PublishedSettings
from stageflow._errors import ConfigError, DataError
from stageflow._export.catching_up import ChangesSince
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
from stageflow._results.output_folder import listed, polars_schema, read_frame, scan, table_file
from stageflow._results.result_file import read_description
from stageflow._results.schema import TABLES
from stageflow._storage.location import Location
from stageflow._time import ALWAYS, DAY, FOREVER, micros, moment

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
    since: str | None = None  # a run

    def times(self) -> tuple[int, int]:
        """The period as times. A date means midnight UTC."""
        first, end = (micros(as_moment(bound)) if bound else None for bound in (self.first, self.end))
        return ALWAYS if first is None else first, FOREVER if end is None else end

    def dates(self, settings: PublishedSettings) -> tuple[int, int]:
        """The first water day that starts in the period, and the first after it, in days since 1970."""

        def day(bound: Bound | None, time: int) -> int:
            origin = settings.at(time).day_origin if isinstance(bound, dt.datetime) else 0
            return -((origin - time) // DAY)

        first, end = self.times()
        return day(self.first, first), day(self.end, end)


def result_table(pipeline: Pipeline, request: Request) -> tuple[ExportTable, list[str]]:
    """The requested table, and what its reader should be warned of."""
    name, output = request.table, pipeline.output
    if name not in TABLES and name not in DERIVED:
        raise ConfigError(f"there is no table {name!r}; {suggestion(name, [*TABLES, *DERIVED])}")
    if request.since is not None and name in DERIVED:
        raise ConfigError(
            f"--since is not for --table {name}, since one changed reading can alter any of its rows. "
            "Leave it out."
        )
    stored = "daily" if name in DERIVED else name
    if not (files := _files(output, stored, request.stations)):
        scan(output, stored, request.stations)  # raises if nothing has been run
        if stored == "monthly" and _files(output, "annual", request.stations):
            raise ConfigError(f"{output}: these results have no monthly table yet. Run the pipeline again.")
    extents = read_extents(output)
    ledgers = read_ledgers(pipeline.approvals) if extents or request.since else {}
    changes = None if request.since is None else ChangesSince(output, request.since)
    results = {}
    for one in files:
        ledger = ledgers.get(one, [])
        settings, first = _settings(pipeline, one, ledger, extents.get(one)), ALWAYS
        if changes and request.step:
            first = changes.first_step(request.step, settings, ledger)
        elif changes:
            first = changes.first_row(name, settings, ledger)
        results[one] = _StationResults(output, settings, request, first)

    @functools.cache  # derived tables are small, and some formats read a table twice
    def derived() -> dict[str, pl.DataFrame]:
        with ThreadPoolExecutor(min(pl.thread_pool_size(), _STATIONS_AT_ONCE)) as pool:
            return dict(zip(results, pool.map(_DERIVING[name], results.values()), strict=True))

    def read(one: str) -> Iterable[pl.DataFrame]:
        if name in DERIVED:
            return [derived()[one]]
        return results[one].step_means(request.step) if request.step else results[one].rows(files[one])

    stations = {one: own.settings.provisional for one, own in results.items()}
    warnings = (
        changes.warnings(name, request.stations, {one: own.first for one, own in results.items()})
        if changes
        else []
    )
    for one, own in results.items():
        if len(own.settings.spans()) > 1 and name != "balance":
            approved = [rows for frame in read(one) for rows in frame["approved"].unique()]
            if any(approved):
                warnings.append(
                    f"station {one!r}: its approved rows keep the settings that they were approved under, "
                    "which differ from those of its other results. Undo that change, or reopen the period"
                )
            if approved and all(approved):
                stations[one] = own.approved_station()
    return ExportTable(
        "means" if request.step else name,
        STEP_MEANS if request.step else columns_of(name),
        stations,
        read,
        has_approvals=bool(extents),
        step=request.step,
        settings={one: own.settings for one, own in results.items() if own.settings.signed},
        period=request.times(),
    ), warnings


@dataclass(frozen=True)
class _StationResults:
    """One station's results, and the tables that a request makes of them."""

    output: Location
    settings: PublishedSettings
    request: Request
    first: int  # the time or date before which no row is wanted, since none has changed

    @property
    def id(self) -> str:
        return self.settings.provisional.id

    def approved_station(self) -> Station:
        """The station with the settings of the last approval in the requested period."""
        signed = self.settings.signed_between(*self.request.times())
        return signed[-1].station if signed else self.settings.approved

    def rows(self, files: Sequence[Location]) -> Iterator[pl.DataFrame]:
        """The requested rows of a stored table."""
        table = self.request.table
        first, end = self.request.times() if table == "flow" else self.request.dates(self.settings)
        first, key = max(first, self.first), pl.col(TABLES[table][1].name).to_physical()
        for file in _without_earlier(files, first) if first < end else ():
            rows = read_frame(file, table).filter(key.cast(pl.Int64).is_between(first, end, closed="left"))
            yield self._with_approval(rows, table)

    def step_means(self, step: int) -> Iterator[pl.DataFrame]:
        """A step is approved if all its time is."""
        first, end = self.request.times()
        moments = pl.col("first_moment"), pl.col("time") + dt.timedelta(microseconds=step - 1)
        for span_first, span_end, station in self.settings.spans():
            period = max(first, span_first, self.first), min(end, span_end)
            for means in step_means(station, self._records(), step, period) if period[0] < period[1] else ():
                ends = [self._with_approval(means.select("station", time=one), "flow") for one in moments]
                yield means.with_columns(ends[0]["approved"] & ends[1]["approved"])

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
        """An annual maximum is approved once its whole year is, and any other peak once its record is.

        Each peak is found with the settings of its own time, on which its water day and separation depend.
        """
        daily, annual, tables = self._daily(), self._whole("annual"), []
        threshold, separation = self.request.threshold, self.request.separation
        for first, end, station in self.settings.spans():
            found = peaks(
                station,
                self._records(),
                daily,
                annual,
                in_period=self._in_period,
                threshold=threshold,
                separation=separation,
            )
            year_start = pl.col("start").cast(pl.Int64) * DAY + station.day_origin
            time = pl.col("time").dt.epoch("us").fill_null(year_start)
            tables.append(found.filter(time.is_between(first, end, closed="left")))
        table = self._with_approval(pl.concat(tables).sort("kind", maintain_order=True), "flow")
        return table.with_columns(approved=pl.when(kind="annual").then("year_approved").otherwise("approved"))

    def statistics(self) -> pl.DataFrame:
        daily, dates = self._daily(), self.request.dates(self.settings)
        all_approved = daily.filter(self._in_period(pl.col("date")))["approved"].all()
        station = self.approved_station() if all_approved else self.settings.provisional
        row = flow_statistics(station, daily, self._whole("annual"), dates)
        return pl.DataFrame([row], polars_schema(DERIVED["statistics"]))

    def _in_period(self, date: pl.Expr) -> pl.Expr:
        """A day, month or year is in the period if it starts in it."""
        return date.cast(pl.Int64).is_between(*self.request.dates(self.settings), closed="left")

    def _with_approval(self, rows: pl.DataFrame, table: str) -> pl.DataFrame:
        return with_approval(rows, table, {self.id: self.settings.extent} if self.settings.extent else {})

    def _files(self, table: str) -> list[Location]:
        return _files(self.output, table, [self.id]).get(self.id, [])

    def _whole(self, table: str) -> pl.DataFrame:
        """The station's days, months or years, whatever the requested period."""
        if not (files := self._files(table)):
            raise DataError(
                f"{self.output}: station {self.id!r} has no {table} table. Run the pipeline again."
            )
        return self._with_approval(read_frame(files[0], table), table)

    def _daily(self) -> pl.DataFrame:
        return with_gaps_flagged(self._whole("daily"))

    def _records(self) -> Iterator[pl.DataFrame]:
        """The numbers of the whole `flow` table, in one or more parts. Polars is fastest on several files."""
        contents, rows = dict[Location, bytes](), 0
        for file in self._files("flow"):
            if rows >= _ROWS_AT_ONCE:
                yield _decoded(contents)
                contents, rows = {}, 0
            try:
                contents[file] = file.read_bytes()
                rows += pq.read_metadata(pa.BufferReader(contents[file])).num_rows
            except (OSError, pa.ArrowException):
                read_frame(file, "flow")  # raises an error that names the file
                raise
        yield _decoded(contents)


_DERIVING = {
    "duration": _StationResults.duration,
    "peaks": _StationResults.peaks,
    "statistics": _StationResults.statistics,
}


def _decoded(contents: dict[Location, bytes]) -> pl.DataFrame:
    """The records in some files of `flow`."""
    if not contents:
        return empty_frame(TABLES["flow"]).select(_RECORD_COLUMNS)
    try:
        return pl.scan_parquet([*contents.values()]).select(_RECORD_COLUMNS).collect()
    except pl.exceptions.PolarsError:  # read them one by one, to name the damaged file
        return pl.concat(read_frame(file, "flow").select(_RECORD_COLUMNS) for file in contents)


def _without_earlier(files: Sequence[Location], time: int) -> Sequence[Location]:
    """A table's files, less those that end before a time. A file of `flow` is named for its first year."""
    if len(files) < 2 or time == ALWAYS:
        return files
    earlier = sum(int(file.url.rpartition("from-")[2][:4]) < moment(time).year for file in files)
    return files[max(earlier - 1, 0) :]


def _settings(pipeline: Pipeline, name: str, ledger: Ledger, extent: Extent | None) -> PublishedSettings:
    """Of a station that has results, whether or not it is still in the register."""
    file = pipeline.output / table_file("daily", name)
    try:
        recorded = read_description(file).get("settings", {})
    except FileNotFoundError:
        recorded = {}
    except OSError as problem:
        raise DataError(f"{file}: cannot read these results ({problem}). Run the pipeline again.") from None
    station = pipeline.stations.get(name) or Station.model_construct(
        id=name, source="", periods=(), alternatives={}
    )
    return PublishedSettings.of(station, recorded, ledger, extent)


def _files(output: Location, table: str, stations: Sequence[str] | None) -> dict[str, list[Location]]:
    try:
        found = listed(output, table, stations)
    except OSError as problem:
        raise ConfigError(f"{output}: cannot list the results ({problem}); check the name") from None
    return {station: [output / name for name in names] for station, names in found.items()}
