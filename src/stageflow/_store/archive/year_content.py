"""The bytes of a year's file in the archive, from either of two writers. Any reader finds them the same."""

import json

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from stageflow._store.archive.incoming import times_of
from stageflow._store.parquet.file import Column, parquet_file

MARK = {"format": 1, "table": "archive", "units": "m", "timezone": "UTC"}
_METADATA = {"stageflow": json.dumps(MARK, separators=(",", ":"))}
_ONE_PAGE = 200_000  # rows


def with_pyarrow(frame: pl.DataFrame) -> bytes:
    """For `ingest` on its own, which then need not load Numba."""
    table = frame.to_arrow(compat_level=pl.CompatLevel.oldest())
    content = pa.BufferOutputStream()
    pq.write_table(
        table.replace_schema_metadata(_METADATA),
        content,
        compression="lz4",
        use_dictionary=frame.columns[1:],
        column_encoding={"time": "DELTA_BINARY_PACKED"},
        write_statistics=["time"],
        write_page_checksum=True,
    )
    return bytes(content.getvalue())


def with_kernels(frame: pl.DataFrame) -> bytes:
    """For the inbox of a run, which loads Numba anyway. It is the quicker. Times must rise."""
    if frame.height > _ONE_PAGE:
        return with_pyarrow(frame)
    columns = [Column("time", "time", times_of(frame), rises=True, checked=True)]
    for name in frame.columns[1:]:
        if name == "quality":
            labels = frame[name].drop_nulls().unique(maintain_order=True)
            codes = frame[name].cast(pl.Enum(labels)).to_physical().cast(pl.Int32).fill_null(-1).to_numpy()
            columns.append(Column(name, "text", codes, optional=True, labels=list(labels), checked=True))
        else:
            levels = np.ascontiguousarray(frame[name].to_numpy())
            columns.append(Column(name, "float64", levels, optional=True, checked=True))
    return parquet_file(frame.height, columns, _METADATA)
