"""Taking the columns from each library's frame, and giving back the same kind of frame with three more."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl
import pyarrow as pa

from stageflow._errors import ConfigError, DataError
from stageflow._frames.batch_rater import ADDED, LEVELS, BatchRater
from stageflow._register.pipeline import Columns

ROLES = ("station", "time", *LEVELS, "quality")

Headings = dict[str, str]  # by role, such as "stage": the frame's own name for that column


def with_flow(frame: Any, rater: BatchRater, columns: Columns, roles: Iterable[str]) -> Any:
    """The frame with the `ADDED` columns. A lazy frame's columns are checked now, and its rows read later."""
    threads = pl.thread_pool_size()
    if isinstance(frame, pl.DataFrame):
        headings = _headings(frame.columns, columns, roles)
        return frame.hstack(_rated(rater, headings, frame, threads))
    if isinstance(frame, pl.LazyFrame):
        return _lazy_polars(frame, rater, _headings(frame.collect_schema().names(), columns, roles))
    if isinstance(frame, pa.Table | pa.RecordBatch):
        return _arrow(frame, rater, _headings(frame.column_names, columns, roles), threads)
    # pandas and Dask's frames are known by name, since importing either takes a second.
    families = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(frame).__mro__}
    if ("pandas", "DataFrame") in families:
        return _pandas(frame, rater, _headings(_pandas_names(frame), columns, roles), threads)
    if ("dask", "DataFrame") in families:
        headings = _headings(_pandas_names(frame._meta), columns, roles)
        rate_partition = functools.partial(_pandas, rater=rater, headings=headings, threads=1)
        return frame.map_partitions(rate_partition, meta=rate_partition(frame._meta))
    raise ConfigError(
        f"the frame is a {type(frame).__name__}. Give a Polars DataFrame or LazyFrame, a pandas or Dask "
        "DataFrame, or an Arrow table. For a file of readings, use sf.flow."
    )


def _headings(names: Iterable[Any], columns: Columns, roles: Iterable[str]) -> Headings:
    """As in an archive, a name matches in any case if no column has it exactly."""
    texts = [name for name in names if isinstance(name, str)]
    if taken := [name for name in ADDED if name in texts]:
        raise DataError(f"the frame already has a column {taken[0]!r}. Drop or rename it first.")
    headings = {}
    for role in roles:
        wanted = getattr(columns, role)
        found = [name for name in texts if name == wanted]
        found = found or [name for name in texts if name.strip().casefold() == wanted.casefold()]
        if len(found) > 1:
            raise DataError(f"the frame has {len(found)} columns named {wanted!r}. Keep one.")
        if found:
            headings[role] = found[0]
        elif role in ("station", "time", "stage") or role in columns.model_fields_set:
            other_way = ', or give station="ID" if it holds one station' if role == "station" else ""
            raise DataError(
                f"the frame has no column {wanted!r}, only {', '.join(map(repr, texts)) or 'unnamed ones'}. "
                f'Name its {role} column with columns={{"{role}": "..."}}{other_way}.'
            )
    return headings


def _rated(rater: BatchRater, headings: Headings, frame: pl.DataFrame, threads: int) -> pl.DataFrame:
    batch = pl.DataFrame([frame[name].alias(role) for role, name in headings.items()])
    for role, kind in batch.schema.items():
        if remedy := _remedy(role, kind):
            raise DataError(f"the frame's column {headings[role]!r} {remedy}.")
    if batch.schema["time"] == pl.Null:
        batch = batch.cast({"time": pl.Datetime("us", "UTC")})
    return rater.rate(batch, threads)


def _remedy(role: str, kind: pl.DataType) -> str | None:
    """What is wrong with that type for that column, and what to do; None if the type will serve."""
    if kind == pl.Null:  # an empty column of Python objects has this type
        return None
    if role == "time" and not isinstance(kind, pl.Datetime):
        return f"holds {kind}, not times. Convert it to times with a zone"
    if role == "time" and isinstance(kind, pl.Datetime) and kind.time_zone is None:
        return (
            "has times without a zone, which the register's dates cannot be set against. State the zone, "
            'as with dt.replace_time_zone("UTC") in Polars or dt.tz_localize("UTC") in pandas'
        )
    if role in LEVELS and not kind.is_numeric():
        return f"holds {kind}, not numbers. Convert it to numbers in metres"
    if role in ("station", "quality") and not (
        kind.is_numeric() or isinstance(kind, pl.String | pl.Categorical | pl.Enum)
    ):
        return f"holds {kind}. Convert it to text"
    return None


def _lazy_polars(frame: pl.LazyFrame, rater: BatchRater, headings: Headings) -> pl.LazyFrame:
    """Rating is declared elementwise, so Polars streams it and still pushes filters down to the scan."""
    schema, needed = frame.collect_schema(), list(headings.values())
    _rated(rater, headings, pl.DataFrame(schema={name: schema[name] for name in needed}), 1)

    def rate_batch(rows: pl.Series) -> pl.Series:
        return _rated(rater, headings, rows.struct.unnest(), 1).to_struct()

    rows = pl.struct(pl.selectors.by_name(needed))
    flow = rows.map_batches(rate_batch, pl.Struct(ADDED), is_elementwise=True)
    return frame.with_columns(flow.alias("flags")).unnest("flags")  # a name that is known to be free


def _from_arrow(columns: Mapping[str, Any]) -> pl.DataFrame:
    """Times go to UTC first, because Polars lacks some zones of Arrow's, such as +05:30."""

    def converted(name: str, column: Any) -> pl.Series:
        if pa.types.is_dictionary(column.type) and not pa.types.is_string(column.type.value_type):
            column = column.cast(column.type.value_type)
        if pa.types.is_timestamp(column.type) and column.type.tz:
            column = column.cast(pa.timestamp(column.type.unit, "UTC"))
        return pl.Series(name, column)

    return pl.DataFrame([converted(name, column) for name, column in columns.items()])


def _arrow(table: Any, rater: BatchRater, headings: Headings, threads: int) -> Any:
    given = _from_arrow({name: table[name] for name in headings.values()})
    for column in _rated(rater, headings, given, threads):
        table = table.append_column(column.name, column.to_arrow())
    return table


def _pandas_index(frame: Any) -> dict[Any, int]:
    """The levels of the index that can stand for columns. An index of times with no name is `time`."""
    names = ["time"] if frame.index.dtype.kind == "M" and frame.index.name is None else frame.index.names
    return {name: level for level, name in enumerate(names) if name not in frame.columns}


def _pandas_names(frame: Any) -> list[Any]:
    return [*frame.columns, *_pandas_index(frame)]


def _pandas(frame: Any, rater: BatchRater, headings: Headings, threads: int) -> Any:
    levels, columns = _pandas_index(frame), {}
    for name in headings.values():
        column = frame.index.get_level_values(levels[name]) if name in levels else frame[name]
        try:
            columns[name] = pa.array(column, from_pandas=True)
        except (pa.ArrowException, TypeError) as problem:
            raise DataError(
                f"the frame's column {name!r} mixes kinds of value ({problem}). Give it one type."
            ) from None
    added = _rated(rater, headings, _from_arrow(columns), threads)
    return frame.assign(**{column.name: column.to_numpy(writable=True) for column in added})
