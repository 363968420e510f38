"""A small table from delimited text, an Excel workbook or Parquet, held whole in memory.

    table = read_table(path, lambda cells: "depth" in map(str.lower, cells), "a depth column")
    table.headings                 # as written, trimmed
    table.title                    # the rows above the headings, as lists of cells
    table.rows                     # each row's line (or row) number in the file; empty rows are left out
    at = table.find("depth")       # a column's index, ignoring case and punctuation; None if absent
    table.text(at)                 # Polars text; null where empty
    table.numbers(at)              # Polars floats, from either decimal mark; null where empty or NA
    table.times(at, clock=None, timezone=None, date_order=None)    # Polars UTC times; null where empty
    table.place(index)             # "file.csv, line 12", to start a message

Encoding, separator and title lines are found from the content. Whatever cannot be read, or cannot be read
without guessing, raises a `DataError` that names the line. Stage files, which may be large, use the same
parts a block at a time: see `stage.py`.
"""

import os
import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from stageflow._arrays import Integers
from stageflow._errors import DataError
from stageflow._location import Location
from stageflow._readers.grid import Block, Grid, HeadingTest, NoTableError, trimmed
from stageflow._readers.numbers import CellError, NumberReader
from stageflow._readers.source import grids, opened
from stageflow._readers.times import TimeReader, joined
from stageflow._store.clock import ClockError, to_utc

_ABSENT = r"(?i)^(?:-+|na|n/a|#n/a|nan|null|none)$"


@dataclass(frozen=True)
class Table:
    _grid: Grid
    _block: Block

    @property
    def headings(self) -> list[str]:
        return self._grid.headings

    @property
    def title(self) -> list[list[str]]:
        return self._grid.title

    @property
    def rows(self) -> Integers:
        return self._block.rows

    def place(self, index: int) -> str:
        return self._grid.place(int(self.rows[index]))

    def find(self, name: str) -> int | None:
        keys = [re.sub(r"[\W_]", "", text).casefold() for text in (*self.headings, name)]
        return keys.index(keys[-1]) if keys[-1] in keys[:-1] else None

    def text(self, column: int) -> pl.Series:
        return trimmed(self._block.cells[column]).alias(self.headings[column])

    def numbers(self, column: int) -> pl.Series:
        text = self._present(column)
        values = NumberReader(self._grid.separator).read(text)
        self._require(text.is_null() | values.is_finite().fill_null(False), text, "a number")
        return values.alias(text.name)

    def times(
        self,
        column: int,
        *,
        clock: int | None = None,
        timezone: str | None = None,
        date_order: str | None = None,
    ) -> pl.Series:
        """`clock` is the column of the time of day, if that stands apart from the date."""
        cells = self._block.cells[column]
        text = self._present(column) if cells.dtype == pl.String else cells
        text = text if clock is None else joined(text, self._block.cells[clock])
        try:
            micros, readable, zoned = TimeReader(date_order).read(text)
        except CellError as problem:
            raise DataError(f"{self.place(problem.index)}: {problem}") from None
        self._require(text.is_null() | pl.Series(readable), text, "a date and time")
        micros, local = micros.copy(), np.flatnonzero(readable & ~zoned)
        if local.size and not timezone:
            raise DataError(
                f"{self.place(local[0])}: the time '{text[int(local[0])]}' has no time zone. "
                "Write it with Z or an offset, or give --timezone."
            )
        try:
            micros[local] = to_utc(micros[local], timezone or "UTC")
        except ClockError as problem:
            raise DataError(f"{self.place(local[problem.row])}: {problem}") from None
        times = pl.Series(self.headings[column], micros).set(pl.Series(~readable), None)
        return times.cast(pl.Datetime("us", "UTC"))

    def _present(self, column: int) -> pl.Series:
        text = self.text(column)
        return text.set(text.str.contains(_ABSENT).fill_null(False), None)

    def _require(self, good: pl.Series, text: pl.Series, kind: str) -> None:
        if not good.all():
            index = (~good).arg_true()[0]
            raise DataError(
                f"{self.place(index)}: '{text[index]}' in the column {text.name!r} is not {kind}. "
                "Correct the cell or empty it."
            )


def read_table(path: str | os.PathLike[str] | Location, is_heading: HeadingTest, wanted: str) -> Table:
    """The first table of a file. `wanted` words the headings for the message if no row passes the test."""
    place = Location.of(path)
    with opened(place) as file:
        try:
            grid = next(grids(file, str(place), is_heading))
        except NoTableError as instead:
            raise NoTableError(f"{place}: found no row of headings with {wanted}; {instead}.") from None
        blocks = list(grid.blocks) or [Block.of([], len(grid.headings))]
    cells = [pl.concat(columns) for columns in zip(*(block.cells for block in blocks), strict=True)]
    block = Block(cells, np.concatenate([block.rows for block in blocks]))
    filled = np.array([trimmed(column).is_not_null().to_numpy() for column in cells])
    remark = trimmed(cells[0]).str.starts_with("#").fill_null(False).to_numpy() & (filled.sum(axis=0) == 1)
    if (surplus := filled[-1] & ~remark).any():
        raise DataError(
            f"{grid.place(block.rows[surplus][0])}: the row has more cells than there are headings. "
            "Put quotes round any cell that holds the separator, such as a decimal comma."
        )
    return Table(grid, block.where(filled.any(axis=0) & ~remark))
