"""A user's pandas, Polars or Arrow table as Polars columns."""

from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from stageflow._arrays import as_typed
from stageflow._errors import ConfigError
from stageflow._tables.grid import Grid, RowBlock

FRAME = "the data frame"
_ROWS_AT_ONCE = 500_000
_YEAR_9000 = int(np.datetime64("9000", "us").astype(np.int64))


def columns_of(frame: Any) -> list[pl.Series]:
    """The columns that hold one value to a cell. A pandas index counts if it has a name or holds times."""
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    try:
        if type(frame).__module__.startswith("pandas"):
            frame = _from_pandas(frame)
        elif is_frame(frame) and not type(frame).__module__.startswith("polars"):
            frame = pl.DataFrame(_in_utc(pa.table(frame)))
        frame = frame if isinstance(frame, pl.DataFrame) else pl.DataFrame(frame)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as problem:
        raise ConfigError(f"give file names or a data frame; this is neither ({problem})") from None
    return [column for column in frame if not column.dtype.is_nested() and column.dtype != pl.Object]


def is_frame(source: object) -> bool:
    """Whether something is a pandas, Polars or Arrow table, and not a file's name or a list of names."""
    library = type(source).__module__.partition(".")[0]
    return library in ("pandas", "polars", "pyarrow") or hasattr(source, "__arrow_c_stream__")


def grid_of(columns: list[pl.Series]) -> Grid:
    size = len(columns[0]) if columns else 0
    cells = [*columns, pl.Series(dtype=pl.String).clear(size)]
    blocks = (
        RowBlock([as_cells(column[start:end]) for column in cells], np.arange(start, end) + 1)
        for start in range(0, size, _ROWS_AT_ONCE)
        for end in [min(start + _ROWS_AT_ONCE, size)]
    )
    return Grid(FRAME, "frame", [], [column.name.strip() for column in columns], blocks)


def as_cells(column: pl.Series) -> pl.Series:
    """The column in one of the types that readers expect: integers, Float64, microsecond times or text."""
    if isinstance(column.dtype, pl.Datetime):
        ticks, unit = column.to_physical(), column.dtype.time_unit
        if unit != "ns":
            farthest = _YEAR_9000 // (1000 if unit == "ms" else 1)
            ticks = ticks.set(~ticks.is_between(-farthest // 4, farthest).fill_null(True), None)
        micros = ticks // 1000 if unit == "ns" else ticks * 1000 if unit == "ms" else ticks
        return micros.cast(pl.Datetime("us", "UTC" if column.dtype.time_zone else None))
    if column.dtype == pl.Float32:
        return pl.Series(column.name, as_typed(column.to_numpy()), nan_to_null=True)
    if column.dtype == pl.Float64 or column.dtype.is_integer():
        return column
    if isinstance(column.dtype, pl.Duration):  # a time of day, as pandas often holds it
        hours, rest = column.dt.total_seconds() // 3600, column.dt.total_seconds() % 3600
        parts = [part.cast(pl.String).str.zfill(2) for part in (hours, rest // 60, rest % 60)]
        return parts[0] + ":" + parts[1] + ":" + parts[2]
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:  # bytes that are no text
        return pl.Series(dtype=pl.String).clear(len(column))


def _from_pandas(frame: Any) -> pl.DataFrame:
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if frame.index.dtype.kind == "M" and frame.index.name is None:
        frame = frame.rename_axis("time")
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    # A column of objects may mix numbers and words, which Arrow will not hold together.
    mixed = {name: "string" for name, kind in frame.dtypes.items() if str(kind) == "object"}
    zoned = {
        name: f"datetime64[{kind.unit}, UTC]"
        for name, kind in frame.dtypes.items()
        if getattr(kind, "tz", None)
    }
    return pl.DataFrame(frame.astype(mixed | zoned).rename(columns=str))


def _in_utc(table: pa.Table) -> pa.Table:
    """Arrow allows a zone such as +05:30, and Polars does not. The instants stay the same."""
    fields = [
        field.with_type(pa.timestamp(field.type.unit, "UTC")) if getattr(field.type, "tz", None) else field
        for field in table.schema
    ]
    return table.cast(pa.schema(fields))
