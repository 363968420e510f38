"""Stage files of every format, as a stream of records.

`stage_tables` cuts a file into tables. `formats` and `facts` read what each table states, and
`table_layout` and `gauge_columns` pick its columns. `table_reader` turns each block of cells into records,
and `sensors` turns pressures and distances into stage. Only a few blocks are in memory at a time.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from stageflow._errors import DataError
from stageflow._problems import first_few
from stageflow._readers.incoming import COLUMNS, GAUGES, plain, settle
from stageflow._readers.stage.barometer import BarometerRecord, air_for
from stageflow._readers.stage.empty_cells import EmptyCells
from stageflow._readers.stage.gauge_columns import NotStageError
from stageflow._readers.stage.level_series import ReadRequest
from stageflow._readers.stage.reading_notes import ReadingNotes, disputed_times
from stageflow._readers.stage.sensors import Conversion, Measure, conversion_note, require_air
from stageflow._readers.stage.stage_tables import StageSource, tables_of
from stageflow._readers.stage.table_reader import records
from stageflow._readers.stage.time_columns import NoTimeError
from stageflow._register.reading import Reading
from stageflow._storage.location import Location
from stageflow._tables.description import Description
from stageflow._tables.grid import Grid, RowBlock, is_constant

_MOST_NOTES = 10
_Spans = dict[str | None, dict[str, tuple[int, int]]]  # by station, and then by table


class StageFile:
    """Iterate over it for the file's records; `notes` is then complete. Any refusal is a `DataError`.

    `station` picks that station's rows from a file of several, and names the station of any other file.
    Frames have a `station` column only if `station` is not given and the file states one. The barometer's
    paths start at `folder`, or else at the working folder. The other arguments are those of `ReadRequest`.
    """

    def __init__(
        self,
        place: StageSource,
        reading: Reading,
        station: str | None = None,
        usual_unit: str | None = None,
        descriptions: list[Description] | None = None,
        *,
        takes_extremes: bool = False,
        measure: Measure | None = None,
        folder: Location | None = None,
        also_called: Collection[str] = (),
    ) -> None:
        self.place, self._folder, self._also_called = place, folder, also_called
        self.conversion = conversion_note(reading)
        self.renamed_from: str | None = None  # the file's own id for `station`, if that differs
        self._request = ReadRequest(
            reading,
            ReadingNotes(),
            measure or Measure.of(reading),
            station,
            usual_unit,
            takes_extremes,
            descriptions,
        )

    @property
    def notes(self) -> ReadingNotes:
        return self._request.notes

    @property
    def summary(self) -> str:
        """One line that says what was read. It is complete once the file has been read."""
        return f"Read {self.place}: {self.notes.summary(self.conversion and self.conversion.method)}"

    def __iter__(self) -> Iterator[pl.DataFrame]:
        station, count = self._request.only, 0
        for frame in self._frames():
            count += frame.height
            self.notes.add_records(frame)
            yield frame if station is None else frame.drop("station", strict=False)
        stated = sorted(self.notes.stations)
        if count and (self.notes.has_number or not self.notes.unreadable):
            return
        if count or station is None or station in stated or not stated:
            problems = [line.removeprefix(f"{self.place}: ") for line in self.notes.warnings]
            raise DataError(
                " ".join([f"{self.place}: the file has no readings that can be used.", *problems])
            )
        if len(stated) > 1:
            listed = first_few(stated, 10)
            raise DataError(
                f"{self.place}: no rows are of station {station!r}. Give --station one of {listed}."
            )
        self.renamed_from = stated[0]
        self._request = replace(self._request, notes=ReadingNotes(), only=stated[0])
        if stated[0] not in self._also_called:
            self.notes.warn(
                f"{self.place}: the file calls its station {stated[0]!r}; it is taken as {station!r}."
            )
        yield from self

    def _frames(self) -> Iterator[pl.DataFrame]:
        refusals: list[DataError] = []
        spans: _Spans = {}
        air = air_for(self.place, self._request.reading, self._folder, self.notes, _read_barometer)
        empty_cells, convert = (
            EmptyCells(),
            Conversion(str(self.place), self._request.reading, self.notes, air),
        )
        with tables_of(self.place, self._request.reading) as grids:
            tables = 0
            for tables, grid in enumerate(grids, 1):
                try:
                    for frame in records(grid, functools.partial(self._blocks, tables - 1), self._request):
                        if (frame := _without_repeats(_with_a_reading(empty_cells.harmless(frame)))).height:
                            _keep_tables_apart(grid, frame, spans)
                            yield convert(frame)
                except (NotStageError, NoTimeError) as refusal:
                    refusals.append(refusal)
        if refusals and len(refusals) == tables:
            raise refusals[0]
        for skipped in refusals[:_MOST_NOTES]:
            self.notes.warn(f"left out one table of {skipped}")
        if len(refusals) > _MOST_NOTES:
            self.notes.warn(f"{self.place}: left out {len(refusals) - _MOST_NOTES:,} more such tables.")

    def _blocks(self, table: int) -> Iterator[RowBlock]:
        with tables_of(self.place, self._request.reading) as grids:
            yield from next(itertools.islice(grids, table, None)).blocks


def by_station(frame: pl.DataFrame, station: str | None) -> Iterator[tuple[str | None, pl.DataFrame]]:
    """One of a `StageFile`'s frames, station by station."""
    if "station" not in frame.columns:
        yield station, frame
    elif is_constant(frame["station"]):
        yield frame["station"][0], pl.DataFrame([column for column in frame if column.name != "station"])
    else:
        for (name,), part in frame.partition_by("station", as_dict=True, include_key=False).items():
            yield name, part


def _with_a_reading(frame: pl.DataFrame) -> pl.DataFrame:
    gauges = [gauge for gauge in GAUGES if gauge in frame.columns]
    if all(frame[gauge].null_count() for gauge in gauges):
        return frame.filter(pl.any_horizontal(pl.col(gauges).is_not_null()))
    return frame


def _without_repeats(frame: pl.DataFrame) -> pl.DataFrame:
    """Drop consecutive copies of a row, so that a file of one row repeated cannot fill the memory."""
    if frame.height < 10_000 or frame["time"][0] != frame["time"][-1]:
        return frame
    return frame.filter(pl.any_horizontal(pl.all().ne_missing(pl.all().shift())))


def _keep_tables_apart(grid: Grid, frame: pl.DataFrame, spans: _Spans) -> None:
    """Refuse two sheets, or two series of a document, that cover the same time for one station.

    Tables that follow one another may be the years of one record. Tables that overlap are different
    records.
    """
    named = "station" in frame.columns
    if "stage" not in frame.columns or not (grid.kind == "series" or (grid.kind == "workbook" and not named)):
        return
    times, tables = (
        frame["time"].to_physical().to_numpy(),
        spans.setdefault(frame["station"][0] if named else None, {}),
    )
    start, end = tables.get(grid.source, (times[0], times[0]))
    start, end = tables[grid.source] = min(start, times.min()), max(end, times.max())
    for other, (other_start, other_end) in tables.items():
        if other == grid.source or not (
            (start < other_end and other_start < end) or tables[other] == (start, end)
        ):
            continue
        if grid.kind == "series":
            raise DataError(
                f"{grid.source} covers the same time as series {other.rpartition(', series ')[2]}, and "
                "either could be the stage. Give the number of the right one to --sheet."
            )
        raise DataError(
            f"{grid.source} covers the same time as {other.rpartition(', sheet')[2].strip()}, so they may be "
            "different stations. Read one at a time with --sheet, or give each a station column."
        )


class Whole(NamedTuple):
    """Each station's records, sorted and with one row for each time, and what the user should be told."""

    records: dict[str | None, pl.DataFrame]
    warnings: list[str]
    summary: str

    def table(self) -> pl.DataFrame:
        frames = [
            plain(frame) if station is None else plain(frame).with_columns(station=pl.lit(station))
            for station, frame in sorted(self.records.items(), key=lambda pair: pair[0] or "")
        ]
        table = pl.concat(frames, how="diagonal")
        return table.select(name for name in ("station", *COLUMNS) if name in table.columns)


def read_whole(
    place: StageSource,
    reading: Reading,
    station: str | None,
    usual_unit: str | None = None,
    descriptions: list[Description] | None = None,
) -> Whole:
    """The whole file, in memory."""
    return _settled(
        StageFile(place, reading, station, usual_unit, descriptions, takes_extremes=True), station
    )


def _settled(source: StageFile, station: str | None) -> Whole:
    place, parts = source.place, defaultdict(list)
    for frame in source:
        for name, part in by_station(frame, station):
            parts[name].append(part)
    whole = Whole({}, source.notes.warnings, source.summary)
    for name, frames in parts.items():
        whole.records[name], disputed = settle(frames)
        if disputed.size:
            whose = f", station {name!r}" * (len(parts) > 1)
            whole.warnings.append(f"{place}{whose}: {disputed_times(disputed.tolist())}")
    return whole


def describe_stage(source: StageSource, reading: Reading, station: str | None = None) -> list[Description]:
    """How each table is read, for `inspect`. The first has the records and the warnings of the whole file."""
    found: list[Description] = []
    whole = read_whole(source, reading, station, descriptions=found)
    tables = list({table.source: table for table in found}.values())
    return [replace(tables[0], records=whole.table(), warnings=whole.warnings), *tables[1:]]


def _read_barometer(place: StageSource, options: Reading) -> BarometerRecord:
    whole = _settled(StageFile(place, options, measure=Measure.AIR_PRESSURE), None)
    frames = {name: frame.select("time", "stage") for name, frame in whole.records.items()}
    for frame in frames.values():
        require_air(str(place), frame["stage"].to_numpy())
    return BarometerRecord(frames, whole.warnings)
