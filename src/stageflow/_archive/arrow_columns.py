"""The Arrow columns of an archive file as NumPy arrays, whichever types the file gave them."""

import datetime as dt
import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from stageflow._archive.file_columns import EARLIEST, LATEST, Unreadable, is_level
from stageflow._archive.row_selection import as_decimal
from stageflow._arrays import Floats, Integers, as_typed
from stageflow._series.readings import Codes, Labels
from stageflow._storage.arrow import numpy_of
from stageflow._time import DAY, fixed_offset, micros

_MICROS = {"s": 1_000_000, "ms": 1000, "us": 1}


RowNumbers = range | Integers  # each row's place in its file, counted from 0


def distinct_in(column: pa.Array) -> tuple[pa.Array, NDArray[np.int32], NDArray[np.bool_]]:
    """A dictionary of the column's values, each row's place in it, and which places any row has.

    A null row has the place just after the dictionary's end.
    """
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    indexes = column.indices if column.indices.type == pa.int32() else column.indices.cast(pa.int32())
    places = numpy_of(indexes, np.int32, len(column.dictionary))
    return column.dictionary, places, np.bincount(places, minlength=len(column.dictionary) + 1) > 0


def texts_in(column: pa.Array) -> tuple[list[str | None], NDArray[np.int32]]:
    """The column's values as text, and each row's place among them. A value that no row has is None."""
    values, places, used = distinct_in(column)
    texts = [*values.cast(pa.string()).to_pylist(), None]
    return [text if is_used else None for text, is_used in zip(texts, used.tolist(), strict=True)], places


def times_in(column: pa.Array, rows: RowNumbers) -> Integers:
    """Microseconds, on the column's own clock."""
    kind = column.type
    if not (pa.types.is_timestamp(kind) or pa.types.is_date32(kind)):
        raise Unreadable(f"its time column holds {kind}, not timestamps; load it with `stageflow ingest`")
    if column.null_count:
        row = rows[column.is_null().index(True).as_py()] + 1
        raise Unreadable(f"row {row} has no time; give it one or remove it")
    if pa.types.is_date32(kind):
        ticks, step = numpy_of(column, np.int32).astype(np.int64), DAY
    elif kind.unit == "ns":
        ticks, step = numpy_of(column, np.int64) // 1000, 1
    else:
        ticks, step = numpy_of(column, np.int64), _MICROS[kind.unit]
    if ticks.size and not (EARLIEST // step <= ticks.min() and ticks.max() < LATEST // step):
        row = rows[int(np.argmax((ticks < EARLIEST // step) | (ticks >= LATEST // step)))] + 1
        raise Unreadable(f"the time in row {row} is outside the calendar; check the column's unit")
    return ticks if step == 1 else ticks * step


def numbers_in(column: pa.Array, name: str) -> Floats:
    """Doubles, with NaN for null."""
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


class RevisionKeys(NamedTuple):
    """Revisions of any type in one form, so that files of integers and of floats can be compared.

    Rows are ordered by `nearest` and then by `remainder`, which keeps the digits that a double lacks.
    """

    nearest: Floats  # minus infinity for a row without a revision
    remainder: Floats
    kinds: set[str]  # of the values, in words. Revisions of different kinds cannot be compared.


_NUMBERS, _INSTANTS, _WALL_TIMES = "numbers", "times with a zone", "times without a zone"


def revisions_in(column: pa.Array, name: str, timezone: str | None) -> RevisionKeys:
    """The keys of a column of numbers, times or dates, or of text that spells those."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    # A zone with clock changes cannot place every wall-clock time, so only a fixed offset is applied.
    offset = fixed_offset(timezone) if timezone else None
    if column.null_count == len(column):
        return RevisionKeys(np.full(len(column), -np.inf), np.zeros(len(column)), set())
    if pa.types.is_floating(kind):
        nearest, remainder, found = numbers_in(column, name), np.zeros(len(column)), _NUMBERS
    elif pa.types.is_integer(kind):
        wide, storage = (pa.uint64(), np.uint64) if kind == pa.uint64() else (pa.int64(), np.int64)
        (nearest, remainder), found = _as_doubles(numpy_of(column.cast(wide), storage, 0)), _NUMBERS
    elif pa.types.is_timestamp(kind):
        ticks, nanoseconds = numpy_of(column.cast(kind), np.int64, 0), np.zeros(len(column), np.int64)
        ticks, nanoseconds = (
            np.divmod(ticks, 1000) if kind.unit == "ns" else (ticks * _MICROS[kind.unit], nanoseconds)
        )
        nearest, remainder = _as_doubles(ticks if kind.tz or offset is None else ticks - micros(offset))
        remainder += nanoseconds / 1000
        found = _INSTANTS if kind.tz or offset is not None else _WALL_TIMES
    else:
        return _spelt_revisions(column, name, offset)
    absent = np.isnan(nearest)
    if column.null_count:
        absent |= numpy_of(column.is_null().cast(pa.uint8()), np.uint8).view(np.bool_)
    kinds = set() if absent.all() else {found}
    return RevisionKeys(np.where(absent, -np.inf, nearest), np.where(absent, 0.0, remainder), kinds)


def _as_doubles(integers: Integers) -> tuple[Floats, Floats]:
    """The nearest double to each 64-bit integer, and exactly what is left over."""
    nearest, low_bits = integers.astype(np.float64), integers % 2048
    return nearest, ((integers - low_bits).astype(np.float64) - nearest) + low_bits


def _spelt_revisions(column: pa.Array, name: str, offset: dt.timedelta | None) -> RevisionKeys:
    """Text, dates and decimals are parsed, one distinct value at a time."""
    texts, places = texts_in(column)
    keys, kinds = [], set()
    for text in (one and one.strip() for one in texts):
        if not text or text.casefold() == "nan":
            keys.append((-math.inf, 0.0))
            continue
        number, kind = as_decimal(text), _NUMBERS
        if number is None:
            try:
                time = dt.datetime.fromisoformat(text)
            except ValueError:
                raise Unreadable(
                    f"its revision column {name!r} holds {text!r}, which is neither a number nor a time such "
                    "as 2024-03-01T09:00:00Z; correct it, or name another column as columns.revision"
                ) from None
            kind = _INSTANTS if time.tzinfo or offset is not None else _WALL_TIMES
            number = Decimal(
                micros(time.replace(tzinfo=time.tzinfo or dt.timezone(offset or dt.timedelta())))
            )
        keys.append((float(number), float(number - Decimal(float(number)))))
        kinds.add(kind)
    nearest, remainder = np.array(keys).T
    return RevisionKeys(nearest[places], remainder[places], kinds)
