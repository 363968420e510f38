"""A user's pandas, Polars or Arrow table as Polars columns."""

from typing import Any

import polars as pl

from stageflow._errors import ConfigError

FRAME = "the data frame"


def columns_of(frame: Any) -> list[pl.Series]:
    """The columns that hold one value to a cell. A pandas index counts if it has a name or holds times."""
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    try:
        if type(frame).__module__.startswith("pandas"):
            frame = _from_pandas(frame)
        frame = frame if isinstance(frame, pl.DataFrame) else pl.DataFrame(frame)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as problem:
        raise ConfigError(f"give file names or a data frame; this is neither ({problem})") from None
    return [column for column in frame if not column.dtype.is_nested() and column.dtype != pl.Object]


def _from_pandas(frame: Any) -> pl.DataFrame:
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if frame.index.dtype.kind == "M" and frame.index.name is None:
        frame = frame.rename_axis("time")
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    # A column of objects may mix numbers and words, which Arrow will not hold together.
    mixed = {name: "string" for name, kind in frame.dtypes.items() if str(kind) == "object"}
    return pl.DataFrame(frame.astype(mixed).rename(columns=str))
