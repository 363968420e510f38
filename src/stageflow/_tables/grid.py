"""What every kind of file is turned into: title rows, headings, and blocks of cells."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from stageflow._arrays import Integers
from stageflow._errors import DataError
from stageflow._tables import size_limits

FEW_ROWS = 400  # up to this many, plain Python is quicker than a call to Polars
_ABSENT = r"(?i)^(?:-+|na|n/a|#n/a|nan|null|none)$"
BLOCK_CELLS = 4_000_000  # the most in one block, so that a wide table takes no more memory than a narrow one


class WrongKindError(DataError):
    """The file is not of the kind that this reader reads, so `inspect` prefers another reader's verdict."""


class NoTableError(WrongKindError):
    """No row of the file passes the heading test."""


class RowBlock(NamedTuple):
    """Some rows. `cells` has a column for each heading, then one for a cell beyond the last heading."""

    cells: list[pl.Series]
    rows: Integers

    @classmethod
    def of(cls, rows: Sequence[tuple[int, Sequence[str]]], width: int) -> "RowBlock":
        """From numbered rows of text, which may be ragged."""
        used = min(width, max((len(row) for _, row in rows), default=0))
        columns = [[row[at] or None if at < len(row) else None for _, row in rows] for at in range(used)]
        columns.append([next(filter(str.strip, row[width:]), None) for _, row in rows])
        numbers = np.array([number for number, _ in rows], np.int64)
        return cls([pl.Series(column, dtype=pl.String) for column in columns], numbers).widened(width)

    def widened(self, width: int) -> "RowBlock":
        """The block padded to `width` columns. The padding shares one empty column's memory."""
        if len(self.cells) > width:
            return self
        empty = empty_column(len(self.rows))
        return RowBlock(
            [*self.cells[:-1], *[empty] * (width + 1 - len(self.cells)), self.cells[-1]], self.rows
        )

    def where(self, keep: np.ndarray[Any, Any]) -> "RowBlock":
        if keep.all():
            return self
        mask = pl.Series(keep)
        kept = {at: column.filter(mask) for at, column in {id(it): it for it in self.cells}.items()}
        return RowBlock([kept[id(column)] for column in self.cells], self.rows[keep])

    def row(self, index: int) -> list[str]:
        """The text of one row."""
        cells = (column[int(index)] for column in self.cells)
        return ["" if cell is None else str(cell).strip() for cell in cells]


@dataclass(frozen=True)
class Grid:
    """One table of a file. Cells are text, except that Parquet and frames keep their numbers and times."""

    source: str  # the file, and the sheet if it has several
    kind: str  # "text", "workbook", "parquet", "frame", or "series" for one series of an XML or JSON document
    title: list[list[str]]
    headings: list[str]
    blocks: Iterator[RowBlock]
    separator: str = ""
    heading_row: int | None = None  # None in Parquet, and where the headings are all "" for want of any
    code_page: str | None = None  # of text that is not UTF-8
    sheet: str = ""
    format: str | None = None  # its name, where the way in which it was cut into cells shows it
    whole: Callable[[], RowBlock | None] | None = (
        None  # all the rows at once, where that is quicker and works
    )

    def __post_init__(self) -> None:
        check_width(len(self.headings), self.source)

    def all_blocks(self) -> list[RowBlock]:
        """Every block at once, for a table that is held in memory. Raises `DataError` if it is too large."""
        if self.whole and (block := self.whole()):
            return [block]
        blocks, cells, empty = [], 0, 0
        for block in self.blocks:
            blocks.append(block)
            cells += len(block.rows) * len(self.headings)
            empty += sum(column.null_count() for column in block.cells[:-1])
            if empty > max(size_limits.EMPTY_CELLS, 0.9 * cells):
                raise DataError(
                    f"{self.source}: the table is past the limit of {size_limits.EMPTY_CELLS:,} empty cells. "
                    "Remove the columns and rows that are not needed."
                )
            if self.kind != "parquet" and cells > size_limits.TABLE_CELLS:
                raise DataError(
                    f"{self.source}: the table has more than the limit of {size_limits.TABLE_CELLS:,} cells. "
                    "Remove the columns that are not needed, split the file, or save it as Parquet."
                )
        return blocks

    def place(self, row: int) -> str:
        return f"{self.source}, {self.row_word} {row}"

    @property
    def row_word(self) -> str:
        return "line" if self.kind == "text" else "row"


def check_width(columns: int, source: str) -> None:
    if columns > size_limits.COLUMNS:
        raise DataError(
            f"{source}: {columns:,} columns are more than the limit of {size_limits.COLUMNS:,}. "
            "Keep only the columns that are needed."
        )


def tidy(cells: Iterable[str]) -> list[str]:
    """Cells on one line each, without outer spaces or trailing empty cells."""
    row = [" ".join(cell.split()) for cell in cells]
    while row and not row[-1]:
        row.pop()
    return row


def empty_column(size: int) -> pl.Series:
    return pl.Series("", [None], pl.String).new_from_index(0, size)


def is_constant(column: pl.Series) -> bool:
    if len(column) <= FEW_ROWS:
        return len(set(column.to_list())) == 1
    return bool(column[0] == column[-1] and column.eq_missing(column[0]).all())


def trimmed(column: pl.Series) -> pl.Series:
    """A column as text without outer spaces; an empty cell is null."""
    if len(column) <= FEW_ROWS and column.dtype == pl.String:
        cells = column.to_list()
        bare = [(cell and cell.strip()) or None for cell in cells]
        return column if bare == cells else pl.Series(column.name, bare, pl.String)
    return column.cast(pl.String).str.strip_chars().replace("", None)


def present(cells: pl.Series) -> pl.Series:
    """The column as trimmed text, with null in place of a dash or a word such as n/a."""
    text = trimmed(cells)
    return text.set(text.str.contains(_ABSENT).fill_null(False), None)
