"""A table's cells under their headings, from a file or a data frame.

A bad cell is marked and the reading goes on, so that it costs one gauging and not the file.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any, NamedTuple, Self

import numpy as np
import polars as pl

from stageflow._arrays import Integers
from stageflow._clock import ClockError, to_utc
from stageflow._errors import ConfigError, DataError
from stageflow._gauging.columns import Column
from stageflow._readers.gaugings.heading import Heading, scale_to_si, with_units
from stageflow._readers.grid import Block, Grid, HeadingTest, NoTableError, trimmed
from stageflow._readers.numbers import DECIMAL_MARKS, CellError, NumberReader
from stageflow._readers.source import grids, start_of
from stageflow._readers.times import TimeReader, has_date, joined
from stageflow._register.reading import Reading

FRAME = "the data frame"
_SUMMARY = r"(?i)(?:totals?|sum|mean|average):?"  # in the first cell of the last row
_ABSENT = r"(?i)^(?:-+|na|n/a|#n/a|nan|null|none)$"


class Cells(NamedTuple):
    """A column's values, and for each the reason it could not be read. `errors` is None if all could."""

    values: pl.Series
    errors: pl.Series | None = None


@dataclass(frozen=True)
class Sheet:
    """`rows` are lines of a text file, rows of a workbook, or else count from 1."""

    source: str
    headings: list[str]
    cells: list[pl.Series]
    rows: pl.Series
    separator: str = ""
    overflowing: pl.Series | None = None

    @classmethod
    def of_frame(cls, frame: Any, source: str = FRAME) -> Self:
        if isinstance(frame, pl.LazyFrame):
            frame = frame.collect()
        try:
            frame = frame if isinstance(frame, pl.DataFrame) else pl.DataFrame(frame)
        except (TypeError, ValueError, pl.exceptions.PolarsError) as problem:
            raise ConfigError(f"give file names or a data frame; this is neither ({problem})") from None
        cells = [column for column in frame if not column.dtype.is_nested()]
        rows = pl.int_range(1, frame.height + 1, eager=True)
        return cls(source, [column.name for column in cells], cells, rows)

    @classmethod
    def _of_grid(cls, grid: Grid) -> Self:
        blocks = list(grid.blocks) or [Block.of([], len(grid.headings))]
        cells = [trimmed(pl.concat(parts)) for parts in zip(*(block.cells for block in blocks), strict=True)]
        filled = sum(column.is_not_null().cast(pl.Int32) for column in cells)
        remark = cells[0].str.starts_with("#").fill_null(False) & (filled == 1)
        repeated = (cells[0] == grid.headings[0]) & (cells[1] == grid.headings[:2][-1])
        keep = (filled > 0) & ~remark & ~repeated.fill_null(False)
        headings, kept = grid.headings, keep.arg_true()
        if len(kept) and (united := with_units(headings, [column[kept[0]] for column in cells])):
            headings, keep[kept[0]] = united, False
        if len(kept) and re.fullmatch(_SUMMARY, cells[0][kept[-1]] or ""):
            keep[kept[-1]] = False
        *cells, beyond = (column.filter(keep) for column in cells)
        rows = pl.Series(np.concatenate([block.rows for block in blocks])).filter(keep)
        return cls(grid.source, headings, cells, rows, grid.separator, beyond.is_not_null())

    def find(self, *names: str) -> int | None:
        """The column of the first of these names that the table has."""
        known = [Heading.of(heading).name for heading in self.headings]
        for name in names:
            if known.count(name) > 1:
                raise DataError(f"{self.source}: two columns are both {name!r}. Remove or rename one.")
            if name in known:
                return known.index(name)
        return None

    def overflow(self) -> pl.Series | None:
        message = "the row has more cells than there are headings; quote any cell that holds the separator"
        return None if self.overflowing is None else reasons(self.overflowing, pl.lit(message))

    def refuse(self, errors: pl.Series | None) -> None:
        """Stop at the first error, for a table that is of no use in part."""
        if errors is not None:
            first = errors.is_not_null().arg_true()[0]
            raise DataError(f"{self.source}, row {self.rows[first]}: {errors[first]}.")

    def text(self, column: int) -> pl.Series:
        return as_text(self.cells[column])

    def changes(self, columns: Iterable[int]) -> Integers:
        """The first row, and each that differs in these columns from the row above."""
        differ = pl.repeat(False, len(self.rows) - 1, eager=True)
        for at in columns:
            differ |= self.cells[at][1:].ne_missing(self.cells[at][:-1])
        return np.concatenate([[0], differ.arg_true().to_numpy() + 1])

    def numbers(self, column: int, kind: Column, reading: Reading) -> Cells:
        """In SI, from the unit in the heading or else that of `reading`. NaN is an empty cell."""
        cells, heading = self.cells[column], self.headings[column]
        scale = scale_to_si(heading, kind.quantity, reading.units or "m", self.source)
        if cells.dtype.is_numeric():
            values = cells.cast(pl.Float64)
            if values.null_count() == len(values) or _ordinary(values):
                return Cells(values if scale == 1 else values * scale)
            values = values.fill_nan(None) if values.is_nan().any() else values
            bad = values.is_infinite()
        else:
            cells = _present(cells)
            large = kind.quantity == "discharge" or (kind.quantity == "length" and scale <= 0.01)
            try:
                values = NumberReader(self.separator, large, DECIMAL_MARKS[reading.decimal]).read(cells)
            except CellError as problem:
                raise DataError(f"{self.source}, row {self.rows[problem.index]}: {problem}") from None
            bad = cells.is_not_null() & ~values.is_finite().fill_null(False)
        if kind.markers:
            bad |= values.is_in(kind.markers)
        message = pl.format("'{}' in the column {} is not a measured number", cells, pl.lit(repr(heading)))
        errors = reasons(bad, message + "; correct the cell or empty it")
        return Cells(values if scale == 1 else values * scale, errors)

    def times(self, column: int, date: int | None, reading: Reading) -> tuple[Cells, pl.Series]:
        """UTC times, and which were taken as UTC for want of a zone. The day may be in the column `date`."""
        cells, timezone, date_order = self.cells[column], reading.timezone, reading.date_order
        sample = str(cells.drop_nulls().first() or "")
        if date not in (None, column) and (not has_date(sample) or sample.startswith(("1899", "1970-01-01"))):
            cells = pl.select(
                pl.coalesce(joined(self.cells[date], cells), trimmed(self.cells[date]))
            ).to_series()
        runs = cells.rle_id()
        first = runs.diff().fill_null(1) > 0
        distinct = cells.filter(first)
        distinct = distinct if isinstance(distinct.dtype, pl.Datetime) else _present(distinct)
        try:
            micros, readable, zoned = TimeReader(date_order).read(distinct)
        except CellError as problem:
            raise DataError(
                f"{self.source}, row {self.rows.filter(first)[problem.index]}: {problem}"
            ) from None
        micros, local = micros.copy(), readable & ~zoned
        try:
            micros[local] = to_utc(micros[local], timezone or "UTC")
        except ClockError as problem:
            row = self.rows.filter(first).filter(pl.Series(local))[problem.row]
            raise DataError(f"{self.source}, row {row}: {problem}") from None
        times = pl.Series(micros).set(pl.Series(~readable), None).cast(pl.Datetime("us", "UTC"))
        message = pl.format("'{}' is not a date and time; write it as 2024-03-01T09:30:00Z", distinct)
        errors = reasons(distinct.is_not_null() & pl.Series(~readable), message)
        assumed = pl.Series(local & (timezone is None)).gather(runs)
        return Cells(times.gather(runs), None if errors is None else errors.gather(runs)), assumed


def _ordinary(values: pl.Series) -> bool:
    """Whether the column's range rules out NaN, infinities and the markers of a missing value."""
    each = pl.first()
    ordinary = (each.min() > -700) & (each.max() < 90_000) & each.sum().is_not_nan()
    return bool(values.to_frame().select(ordinary).item())


def as_text(cells: pl.Series) -> pl.Series:
    """Whole numbers that a data frame held as floats lose their `.0`."""
    if cells.dtype.is_float():
        cells = cells.fill_nan(None)
        cells = cells.cast(pl.Int64) if ((cells == cells.round()) & (cells.abs() < 2**53)).all() else cells
    return trimmed(cells)


def _present(cells: pl.Series) -> pl.Series:
    text = trimmed(cells)
    return text.set(text.str.contains(_ABSENT).fill_null(False), None)


def reasons(bad: pl.Series, message: pl.Expr) -> pl.Series | None:
    """The message on each bad row, or None if there is no such row."""
    return pl.select(pl.when(bad).then(message)).to_series() if bad.any() else None


def has_headings(*needs: Sequence[str]) -> HeadingTest:
    """A test for a row that has one name from each group."""

    def test(cells: Sequence[str]) -> bool:
        names = {Heading.of(cell).name for cell in cells if len(cell) < 200}
        return all(names.intersection(group) for group in needs)

    return test


def sheets(file: IO[bytes], source: str, test: HeadingTest, wanted: str) -> Iterator[Sheet]:
    """Each table of a file. `wanted` words the headings, for the message if there is none."""
    if start_of(file, 4) == b"PAR1":
        try:
            frame = pl.read_parquet(file)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as problem:
            raise DataError(f"{source}: the Parquet file is damaged ({problem}). Copy it again.") from None
        yield checked(Sheet.of_frame(frame, source), test, wanted)
        return
    try:
        yield from map(Sheet._of_grid, grids(file, source, test))
    except NoTableError as instead:
        raise DataError(f"{source}: found no row of headings with {wanted}; {instead}.") from None


def checked(sheet: Sheet, test: HeadingTest, wanted: str) -> Sheet:
    if not test(sheet.headings):
        raise DataError(f"{sheet.source}: needs {wanted}; its columns are {', '.join(sheet.headings)[:200]}.")
    return sheet
