"""A Parquet file as a table, read a batch at a time."""

import contextlib
import io
import json
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from stageflow._errors import DataError
from stageflow._tables import size_limits
from stageflow._tables.frames import as_cells
from stageflow._tables.grid import BLOCK_CELLS, Grid, NoTableError, RowBlock
from stageflow._tables.heading_search import Search

_ROWS_AT_ONCE = 500_000
_DAMAGE = (
    pa.ArrowException,
    pl.exceptions.PolarsError,
    pl.exceptions.PanicException,
    OSError,
    ValueError,
    TypeError,
    RecursionError,
)


def grid(file: IO[bytes], source: str, search: Search) -> Grid:
    with _damage(source):
        # Spark's INT96 times would overflow as nanoseconds, and 2300 come out as 1715.
        parquet = pq.ParquetFile(
            file, pre_buffer=False, buffer_size=1 << 20, coerce_int96_timestamp_unit="us"
        )
        fields = [field for field in parquet.schema_arrow if not pa.types.is_nested(field.type)]
        stated = dict(json.loads((parquet.metadata.metadata or {}).get(b"stageflow", "{}")))
        title = [["units", str(stated["units"])]] if "units" in stated else []
    names, rows = [field.name for field in fields], parquet.metadata.num_rows
    if not names or not (search.test(names) or search.headings_optional):
        raise NoTableError(f"its columns are {', '.join(names)[:200]}")
    if rows > size_limits.FREE_ROWS and rows > size_limits.PARQUET_ROWS_A_BYTE * file.seek(0, io.SEEK_END):
        raise DataError(
            f"{source}: {rows:,} rows are more than the limit of {size_limits.PARQUET_ROWS_A_BYTE} for each "
            "byte of the file, which suggests a damaged file of repeated rows. "
            "If it is a real record, split it."
        )
    headings, blocks = [name.strip() for name in names], _blocks(parquet, names, source)
    return Grid(source, "parquet", title, headings, blocks, whole=lambda: _whole(file, parquet, names))


def _whole(file: IO[bytes], parquet: Any, names: list[str]) -> RowBlock | None:
    """All the rows at once, decoded by Polars on every core. None if they must be read in batches."""
    size = parquet.metadata.num_rows
    if size * len(names) > size_limits.TABLE_CELLS or any(
        it.physical_type == "INT96" for it in parquet.schema
    ):
        return None
    try:
        file.seek(0)
        frame = pl.read_parquet(file, columns=names)
        cells = [*map(as_cells, frame), pl.Series(dtype=pl.String).clear(frame.height)]
    except _DAMAGE:
        return None
    return RowBlock(cells, np.arange(1, frame.height + 1))


@contextlib.contextmanager
def _damage(source: str) -> Iterator[None]:
    try:
        yield
    except DataError:
        raise
    except _DAMAGE as problem:
        raise DataError(
            f"{source}: the Parquet file is damaged ({str(problem)[:200]}). Copy it again."
        ) from None


def _blocks(parquet: Any, names: list[str], source: str) -> Iterator[RowBlock]:
    row = 1
    with _damage(source):
        for batch in parquet.iter_batches(min(_ROWS_AT_ONCE, BLOCK_CELLS // len(names)), columns=names):
            if size := batch.num_rows:
                cells = [*map(_column, batch.columns), pl.Series(dtype=pl.String).clear(size)]
                yield RowBlock(cells, np.arange(row, row + size))
                row += size


def _column(array: Any) -> pl.Series:
    if pa.types.is_timestamp(array.type) and array.type.tz:  # Polars does not know every name of a zone
        array = array.cast(pa.timestamp(array.type.unit, "UTC"))
    return as_cells(pl.Series(array))
