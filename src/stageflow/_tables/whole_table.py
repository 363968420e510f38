"""A whole table in memory, from a file or a data frame: its cells under their headings, typed on request.

A bad cell is marked and the reading goes on, so that the caller decides what it costs.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple, Self

import numpy as np
import polars as pl

from stageflow._arrays import as_typed
from stageflow._clock import ClockError, to_utc
from stageflow._errors import DataError
from stageflow._storage.location import Location
from stageflow._tables.file_kinds import grids, opened
from stageflow._tables.frames import FRAME, columns_of
from stageflow._tables.grid import Grid, NoTableError, RowBlock, WrongKindError, present, trimmed
from stageflow._tables.heading_search import FIELD_WIDTH, HeadingTest, Search, column_at
from stageflow._tables.numbers import DECIMAL_MARKS, CellError, NumberReader
from stageflow._tables.time_parts import time_cells
from stageflow._tables.times import TimeReader
from stageflow._tables.unit_names import Heading, with_units

_SUMMARY = r"(?i)(?:totals?|sum|mean|average):?"  # in the first cell of the last row


class Cells(NamedTuple):
    """A column's values, and for each the reason it could not be read. `errors` is None if all could."""

    values: pl.Series
    errors: pl.Series | None = None


@dataclass(frozen=True)
class Table:
    """`rows` are lines of a text file, rows of a workbook, or else count from 1.

    Cells are text, null if empty, except that Parquet and data frames keep their numbers and times. The
    units of a row of units are in the headings, in brackets.
    """

    source: str
    headings: list[str]
    cells: list[pl.Series]
    rows: pl.Series
    separator: str = ""
    overflowing: pl.Series | None = None
    kind: str = "frame"
    title: list[list[str]] = field(default_factory=list)
    heading_row: int | None = None
    units_row: int | None = None
    sheet: str = ""

    @classmethod
    def of_frame(cls, frame: Any, source: str = FRAME) -> Self:
        cells = columns_of(frame)
        rows = pl.int_range(1, len(cells[0]) + 1 if cells else 1, eager=True)
        return cls(source, [column.name for column in cells], cells, rows)

    @classmethod
    def of_grid(cls, grid: Grid) -> Self:
        """Without empty rows, `#` remarks, repeated headings, RDB field widths and a last row of totals."""
        blocks = grid.all_blocks() or [RowBlock.of([], len(grid.headings))]
        cells = [pl.concat(parts) for parts in zip(*(block.cells for block in blocks), strict=True)]
        rows = pl.concat(pl.Series(block.rows) for block in blocks)
        if grid.kind == "parquet":
            return cls(grid.source, grid.headings, cells[:-1], rows, kind=grid.kind, title=grid.title)
        cells = list(map(trimmed, cells))
        filled = sum(column.is_not_null().cast(pl.Int32) for column in cells)
        remark = cells[0].str.starts_with("#").fill_null(False) & (filled == 1)
        repeated = (cells[0] == grid.headings[0]) & (cells[1] == grid.headings[:2][-1])
        keep = (filled > 0) & ~remark & ~repeated.fill_null(False)
        headings, units_row, kept = grid.headings, None, keep.arg_true()
        if len(kept):
            first = [column[kept[0]] for column in cells]
            if all(FIELD_WIDTH.fullmatch(cell) for cell in first if cell):
                keep[kept[0]] = False
            elif united := with_units(headings, first):
                headings, units_row, keep[kept[0]] = united, rows[kept[0]], False
            if re.fullmatch(_SUMMARY, cells[0][kept[-1]] or ""):
                keep[kept[-1]] = False
        *cells, beyond = (column.filter(keep) for column in cells)
        layout = (grid.kind, grid.title, grid.heading_row, units_row, grid.sheet)
        return cls(
            grid.source, headings, cells, rows.filter(keep), grid.separator, beyond.is_not_null(), *layout
        )

    def find(self, *names: str) -> int | None:
        """The column of the first of these names, as `Heading.name` has them, that the table has."""
        known = [Heading.of(heading).name for heading in self.headings]
        for name in names:
            if known.count(name) > 1:
                raise DataError(f"{self.source}: two columns are both {name!r}. Remove or rename one.")
            if name in known:
                return known.index(name)
        return None

    def column(self, name: str | int, option: str) -> int:
        """The column that a user gave to `option`, by heading or by number."""
        return column_at(self.headings, name, option, self.source)

    def place(self, index: int) -> str:
        """The file and the row, to open a message about the cells at this index."""
        return f"{self.source}, row {self.rows[int(index)]}"

    def overflow(self) -> pl.Series | None:
        message = "the row has more cells than there are headings; quote any cell that holds the separator"
        return None if self.overflowing is None else reasons(self.overflowing, pl.lit(message))

    def refuse(self, errors: pl.Series | None) -> None:
        """Raise the first of the errors, if any. For tables that are useless with a row missing."""
        if errors is not None:
            first = errors.is_not_null().arg_true()[0]
            raise DataError(f"{self.place(first)}: {errors[first]}.")

    def text(self, column: int) -> pl.Series:
        return as_text(self.cells[column])

    def numbers(
        self, column: int, *, decimal: str | None = None, large: bool = False, markers: Sequence[float] = ()
    ) -> Cells:
        """Floats as written, in the column's own unit; null for an empty cell.

        `large` says that values over 1,000 are likely, so that a mark may group thousands. `markers` are
        codes for no value, which count as errors.
        """
        cells = self.cells[column]
        if cells.dtype.is_numeric():
            single = cells.dtype == pl.Float32
            values = pl.Series(as_typed(cells.to_numpy())) if single else cells.cast(pl.Float64)
            if values.null_count() == len(values) or (not single and _is_ordinary(values, markers)):
                return Cells(values)
            values = values.fill_nan(None)
            bad = values.is_infinite()
        else:
            cells = present(cells)
            try:
                values = NumberReader(self.separator, large, DECIMAL_MARKS[decimal]).read(cells)
            except CellError as problem:
                raise DataError(f"{self.place(problem.index)}: {problem}") from None
            bad = cells.is_not_null() & ~values.is_finite().fill_null(False)
        if markers:
            bad |= values.is_in(markers)
        name = repr(self.headings[column]) if self.headings[column] else str(column + 1)
        message = pl.format("'{}' in the column {} is not a measured number", cells, pl.lit(name))
        return Cells(values, reasons(bad, message + "; correct the cell or empty it"))

    def times(
        self,
        column: int,
        date: int | None = None,
        *,
        timezone: str | None = None,
        date_order: str | None = None,
        time_format: str | None = None,
    ) -> tuple[Cells, pl.Series]:
        """UTC times, and which were taken as UTC for want of a zone. The day may be in the column `date`."""
        cells = time_cells(
            self.cells[column], None if date in (None, column) else self.cells[date], time_format
        )
        runs = cells.rle_id()
        first = (runs.diff().fill_null(1) > 0).arg_true()
        distinct = cells.gather(first)
        distinct = distinct if isinstance(distinct.dtype, pl.Datetime) else present(distinct)
        try:
            micros, readable, zoned = TimeReader(date_order).read(distinct)
        except CellError as problem:
            raise DataError(f"{self.place(first[problem.index])}: {problem}") from None
        micros, local = micros.copy(), readable & ~zoned
        try:
            micros[local] = to_utc(micros[local], timezone or "UTC")
        except ClockError as problem:
            raise DataError(f"{self.place(first.filter(local)[problem.row])}: {problem}") from None
        times = pl.Series(micros).set(pl.Series(~readable), None).cast(pl.Datetime("us", "UTC"))
        message = pl.format("'{}' is not a date and time; write it as 2024-03-01T09:30:00Z", distinct)
        errors = reasons(distinct.is_not_null() & pl.Series(~readable), message)
        assumed = pl.Series(local & (timezone is None)).gather(runs)
        return Cells(times.gather(runs), None if errors is None else errors.gather(runs)), assumed


def read_tables(source: Any, search: Search, wanted: str) -> list[Table]:
    """The tables of a `Location`, one for each sheet that has one, or the table of a data frame.

    `wanted` words the headings, for the message if there is no table.
    """
    if isinstance(source, Location):
        with opened(source) as file:
            return list(tables_in(file, str(source), search, wanted))
    table = Table.of_frame(source)
    if not (search.test(table.headings) or search.headings_optional):
        raise DataError(f"{table.source}: needs {wanted}; its columns are {', '.join(table.headings)[:200]}.")
    return [table]


def tables_in(file: IO[bytes], source: str, search: Search, wanted: str) -> Iterator[Table]:
    """As `read_tables`, from a file that `opened` gave."""
    try:
        yield from map(Table.of_grid, grids(file, source, search))
    except NoTableError as instead:
        raise WrongKindError(f"{source}: found no row of headings with {wanted}; {instead}.") from None


def has_headings(*needs: Sequence[str]) -> HeadingTest:
    """A test for a row that has one name from each group."""

    def test(cells: Sequence[str]) -> bool:
        names = {Heading.of(cell).name for cell in cells if len(cell) < 200}
        return all(names.intersection(group) for group in needs)

    return test


def as_text(cells: pl.Series) -> pl.Series:
    """Whole numbers that a data frame held as floats lose their `.0`."""
    if cells.dtype.is_float():
        cells = cells.fill_nan(None)
        cells = cells.cast(pl.Int64) if ((cells == cells.round()) & (cells.abs() < 2**53)).all() else cells
    return trimmed(cells)


def reasons(bad: pl.Series, message: pl.Expr) -> pl.Series | None:
    """The message on each bad row, or None if there is no such row."""
    return pl.select(pl.when(bad).then(message)).to_series() if bad.any() else None


def _is_ordinary(values: pl.Series, markers: Sequence[float]) -> bool:
    """A quick test that the column has no NaN or infinity, and that no marker lies within its range."""
    each = pl.first()
    low, high, total = values.to_frame().select(low=each.min(), high=each.max(), total=each.sum()).row(0)
    return bool(np.isfinite(total)) and not any(low <= marker <= high for marker in markers)
