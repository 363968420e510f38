"""The Arrow columns of an archive file as NumPy arrays, whichever types the file gave them."""

import numpy as np
import polars as pl
import pyarrow as pa

from stageflow._archive.file_columns import EARLIEST, LATEST, Unreadable, is_level
from stageflow._arrays import Floats, Integers, as_typed
from stageflow._series.readings import Codes, Labels
from stageflow._storage.arrow import numpy_of
from stageflow._time import DAY

_MICROS = {"s": 1_000_000, "ms": 1000, "us": 1}


def times_in(column: pa.Array, first_row: int) -> Integers:
    kind = column.type
    if not (pa.types.is_timestamp(kind) or pa.types.is_date32(kind)):
        raise Unreadable(f"its time column holds {kind}, not timestamps; load it with `stageflow ingest`")
    if column.null_count:
        row = first_row + column.is_null().index(True).as_py() + 1
        raise Unreadable(f"row {row} has no time; give it one or remove it")
    if pa.types.is_date32(kind):
        ticks, step = numpy_of(column, np.int32).astype(np.int64), DAY
    elif kind.unit == "ns":
        ticks, step = numpy_of(column, np.int64) // 1000, 1
    else:
        ticks, step = numpy_of(column, np.int64), _MICROS[kind.unit]
    if ticks.size and not (EARLIEST // step <= ticks.min() and ticks.max() < LATEST // step):
        row = first_row + int(np.argmax((ticks < EARLIEST // step) | (ticks >= LATEST // step))) + 1
        raise Unreadable(f"the time in row {row} is outside the calendar; check the column's unit")
    return ticks if step == 1 else ticks * step


def numbers_in(column: pa.Array, name: str) -> Floats:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if column.null_count == len(column):
        return np.full(len(column), np.nan)
    if not (is_level(kind) or pa.types.is_integer(kind)):
        raise Unreadable(f"its column {name!r} holds {kind}, not numbers; load it with `stageflow ingest`")
    if kind == pa.float32():
        return as_typed(numpy_of(column.cast(kind), np.float32))
    if pa.types.is_decimal(kind):  # through text, which rounds once and so gives the nearest double
        column = column.cast(pa.string())
    return numpy_of(
        column if column.type == pa.float64() else column.cast(pa.float64(), safe=False), np.float64
    )


def codes_in(column: pa.Array, labels: Labels) -> Codes:
    """The quality codes of a column of any type. A number is spelt as Arrow spells it, and NaN is no code."""
    texts = pl.Series(column.cast(pa.string()))
    if pa.types.is_floating(getattr(column.type, "value_type", column.type)):
        texts = texts.set(texts.eq_missing("nan"), None)
    return labels.encode(texts)
