"""A Parquet file as a table, read a batch at a time."""

import contextlib
import json
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from stageflow._errors import DataError
from stageflow._tables.grid import Block, Grid, NoTableError
from stageflow._tables.search import Search

_ROWS_AT_ONCE = 500_000


def grid(file: IO[bytes], source: str, search: Search) -> Grid:
    with _damage(source):
        parquet = pq.ParquetFile(file, pre_buffer=False, buffer_size=1 << 20)
        fields = [field for field in parquet.schema_arrow if not pa.types.is_nested(field.type)]
        stated = dict(json.loads((parquet.metadata.metadata or {}).get(b"stageflow", "{}")))
    names = [field.name for field in fields]
    if not (search.test(names) or search.headings_optional):
        raise NoTableError(f"its columns are {', '.join(names)[:200]}")
    title = [["units", str(stated["units"])]] if "units" in stated else []
    return Grid(source, "parquet", title, [name.strip() for name in names], _blocks(parquet, names, source))


@contextlib.contextmanager
def _damage(source: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, pl.exceptions.PolarsError, OSError, ValueError, TypeError) as problem:
        raise DataError(f"{source}: the Parquet file is damaged ({problem}). Copy it again.") from None


def _blocks(parquet: Any, names: list[str], source: str) -> Iterator[Block]:
    row = 1
    with _damage(source):
        for batch in parquet.iter_batches(_ROWS_AT_ONCE, columns=names):
            if size := batch.num_rows:
                cells = [*map(_column, batch.columns), pl.Series(dtype=pl.String).clear(size)]
                yield Block(cells, np.arange(row, row + size))
                row += size


def _column(array: Any) -> pl.Series:
    if pa.types.is_timestamp(array.type):
        return pl.Series(array.cast(pa.timestamp("us", array.type.tz and "UTC"), safe=False))
    column = pl.Series(array)
    if column.dtype == pl.Float64 or column.dtype.is_integer():
        return column
    # Through text, a single-precision 1.234 is 1.234 and not 1.2339999676.
    return column.cast(pl.String)
