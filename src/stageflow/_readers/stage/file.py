"""Stage files of every format, as a stream of records.

`source` and `zrxp` cut a file into tables; `dialects` reads what its format states; `layout` picks the
columns; `rows` turns each block of cells into records. Memory holds one block.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

import polars as pl

from stageflow._errors import DataError
from stageflow._location import Location
from stageflow._problems import first_few
from stageflow._readers.stage import records
from stageflow._readers.stage.findings import Findings
from stageflow._readers.stage.formats import zrxp
from stageflow._readers.stage.gauge_columns import NotStageError
from stageflow._readers.stage.layout import heading_score
from stageflow._readers.stage.records import Request
from stageflow._register.reading import Reading
from stageflow._store.archive.incoming import GAUGES
from stageflow._tables import delimited, source, text
from stageflow._tables.grid import Block, Grid, NoTableError
from stageflow._tables.search import Search

# The headings of formats that put several tables in one file, each under its own `#` lines.
_SECTION_MARKS = (b"agency_cd", b"#Timestamp")


class StageFile:
    """Iterate for its records; `findings` is then complete. Any refusal is a `DataError`.

    `station` picks that station's rows from a file of several, and names the station of any other file.
    Frames have a `station` column only if `station` is not given and the file states one.
    """

    def __init__(
        self, place: Location, reading: Reading, station: str | None = None, usual_unit: str | None = None
    ) -> None:
        self.place = place
        self.renamed_from: str | None = None
        self._request = Request(reading, Findings(), station, usual_unit)

    @property
    def findings(self) -> Findings:
        return self._request.findings

    def __iter__(self) -> Iterator[pl.DataFrame]:
        station, count = self._request.only, 0
        for frame in self._frames():
            count += frame.height
            yield frame if station is None else frame.drop("station", strict=False)
        stated = sorted(self.findings.stations)
        if count and (self.findings.has_number or not self.findings.unreadable):
            return
        if count or station is None or station in stated or not stated:
            problems = [line.removeprefix(f"{self.place}: ") for line in self.findings.warnings]
            raise DataError(
                " ".join([f"{self.place}: the file has no readings that can be used.", *problems])
            )
        if len(stated) > 1:
            listed = first_few(stated, 10)
            raise DataError(
                f"{self.place}: no rows are of station {station!r}. Give --station one of {listed}."
            )
        self.renamed_from = stated[0]
        self._request = replace(self._request, findings=Findings(), only=stated[0])
        self.findings.note(
            f"{self.place}: the file calls its station {stated[0]!r}; it is taken as {station!r}."
        )
        yield from self

    def _frames(self) -> Iterator[pl.DataFrame]:
        refusals: list[NotStageError] = []
        spans: dict[str, tuple[int, int]] = {}
        with source.opened(self.place) as file:
            tables = 0
            for tables, grid in enumerate(self._grids(file), 1):
                try:
                    for frame in records.records(
                        grid, functools.partial(self._blocks, tables - 1), self._request
                    ):
                        if (frame := _with_a_reading(frame)).height:
                            _keep_sheets_apart(grid, frame, spans)
                            yield frame
                except NotStageError as refusal:
                    refusals.append(refusal)
        if refusals and len(refusals) == tables:
            raise refusals[0]
        for skipped in refusals:
            self.findings.note(f"left out one table of {skipped}")

    def _blocks(self, table: int) -> Iterator[Block]:
        with source.opened(self.place) as file:
            yield from next(itertools.islice(self._grids(file), table, None)).blocks

    def _grids(self, file: IO[bytes]) -> Iterator[Grid]:
        name, test = str(self.place), Search(functools.partial(heading_score, reading=self._request.reading))
        try:
            if not source.is_text(file, name):
                yield from source.grids(file, name, test)
                return
            pieces = text.pieces(file, name)
            first = list(itertools.islice(pieces, 1))
            start, pieces = first[0].data[: 1 << 18] if first else b"", itertools.chain(first, pieces)
            if mark := zrxp.field_mark(start):
                yield from (zrxp.grid(part, name, mark) for part in delimited.sections(pieces, mark))
            elif mark := next((mark for mark in _SECTION_MARKS if mark in start), None):
                yield from (delimited.grid(part, name, test) for part in delimited.sections(pieces, mark))
            else:
                yield delimited.grid(pieces, name, test)
        except NoTableError as instead:
            raise DataError(
                f"{name}: found no headings for a time and a stage; {instead}. Add a row of headings such as "
                "'time,stage (m)', or name the columns with --time-column and --stage-column."
            ) from None


def by_station(frame: pl.DataFrame, station: str | None) -> Iterator[tuple[str | None, pl.DataFrame]]:
    """One of a `StageFile`'s frames, station by station."""
    if "station" not in frame.columns:
        yield station, frame
    elif (frame["station"] == frame["station"][0]).all():
        yield frame["station"][0], pl.DataFrame([column for column in frame if column.name != "station"])
    else:
        for (name,), part in frame.partition_by("station", as_dict=True, include_key=False).items():
            yield name, part


def _with_a_reading(frame: pl.DataFrame) -> pl.DataFrame:
    gauges = [gauge for gauge in GAUGES if gauge in frame.columns]
    if all(frame[gauge].null_count() for gauge in gauges):
        return frame.filter(pl.any_horizontal(pl.col(gauges).is_not_null()))
    return frame


def _keep_sheets_apart(grid: Grid, frame: pl.DataFrame, spans: dict[str, tuple[int, int]]) -> None:
    """Sheets that name no station may be the years of one record, but not if they cover the same time."""
    if grid.kind != "workbook" or "station" in frame.columns or "stage" not in frame.columns:
        return
    times = frame["time"].to_physical().to_numpy()
    start, end = spans.get(grid.source, (times[0], times[0]))
    start, end = spans[grid.source] = min(start, times.min()), max(end, times.max())
    for other, (other_start, other_end) in spans.items():
        if other != grid.source and (
            (start < other_end and other_start < end) or spans[other] == (start, end)
        ):
            raise DataError(
                f"{grid.source} covers the same time as {other.rpartition(', sheet')[2].strip()}, so they "
                "may be different stations. Save each sheet as a file, or give each a station column."
            )
