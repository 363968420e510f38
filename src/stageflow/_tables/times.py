"""Columns of text as times. ISO 8601 goes straight through Arrow; any other spelling is taken apart."""

import contextlib
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from stageflow._arrays import Integers
from stageflow._tables import dates
from stageflow._tables.grid import FEW_ROWS, trimmed
from stageflow._tables.numbers import CellError
from stageflow._time import DAY

_PARTS = rf"(?i)^(?<before>.*?)(?:(?<clock>{dates.CLOCK})\s*(?<zone>{dates.ZONE})?(?<after>.*))?$"
# Clocks without a colon, and how to give them one.
_RESPELLINGS = (
    (r"^(\d{8})[T _]?(\d\d)(\d\d)(\d\d)", "$1 $2:$3:$4"),
    (r"^(\d{8})[T _]?(\d\d)(\d\d)(\D|$)", "$1 $2:$3$4"),
    (r"(\d[T ]+\d{1,2})\.(\d\d)\.(\d\d)$", "$1:$2:$3"),
    (r"(\d[T ]+\d{1,2})\.(\d\d)$", "$1:$2"),
    (r"(?i)( \d{1,2})( ?[ap]m)$", "$1:00$2"),
)
_FIRST, _LAST = (
    int(np.datetime64(str(year), "us").astype(np.int64)) for year in (dates.YEARS.start, dates.YEARS.stop)
)
_DUMMY_DATE = re.compile(
    r"(?:1904-01-02 00:00:00|"
    r"1899\W12\W3[01]|3[01]\W12\W1899|12\W3[01]\W1899|(?:190[04]|1970|0001)\W0?1\W0?[01]"
    r"|0?[01]\W0?[01]\W(?:190[04]|1970|0001))(?!\d)"
)
_DATE_BEFORE_CLOCK = r"^\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}[T ]+"
_DAY_ONE = ("1900-01-01", "1904-01-02")  # in workbooks that count days from 1900, and from 1904
_SWAPPED = {"dmy": "mdy", "mdy": "dmy"}


class Times(NamedTuple):
    """Microseconds since 1970: in UTC where `zoned`, else on the wall clock."""

    micros: Integers
    readable: NDArray[np.bool_]
    zoned: NDArray[np.bool_]

    def where(self, keep: NDArray[np.bool_]) -> "Times":
        return self if keep.all() else Times(self.micros[keep], self.readable[keep], self.zoned[keep])


@dataclass
class TimeReader:
    """Reads the blocks of one column of times, and settles the order of day and month once.

    `whole` reads all the column's blocks afresh, and is called only if one block leaves the order open.
    `usual_order` is the format's own order, used if the file's dates do not show one.
    """

    order: str | None = None
    whole: Callable[[], Iterable[pl.Series]] = tuple
    usual_order: str | None = None
    unbroken: bool = False

    def read(self, column: pl.Series) -> Times:
        if isinstance(column.dtype, pl.Datetime):
            return _from_arrow(column.dt.cast_time_unit("us").to_arrow())
        column = column.cast(pl.String)
        if (times := _iso(column)) is not None:
            return times
        parts = _take_apart(column)
        distinct = parts["date"].drop_nulls().unique(maintain_order=True).to_list()
        days = self._days(distinct, parts["date"])
        offset = _each(parts["zone"], dates.zone_offset)
        wall = _each(parts["date"], days.get) * DAY
        micros = wall + _each(parts["clock"], dates.time_of_day) - offset.fill_null(0)
        bad_offset = offset.is_null() & parts["zone"].str.contains(r"\d").fill_null(False)
        readable = (micros.is_not_null() & ~bad_offset).to_numpy()
        return Times(micros.fill_null(0).to_numpy(), readable, offset.is_not_null().to_numpy())

    def _days(self, distinct: list[str], column: pl.Series) -> dict[str, int | None]:
        open_dates = [date for date in distinct if _needs_order(date)]
        if open_dates and not self.order:
            self.order = self._settle(open_dates, column)
        order = self.order or ""
        for date in open_dates:
            if order not in dates.readings(date) and _SWAPPED.get(order) in dates.readings(date):
                raise CellError(
                    f"the date {date!r} does not fit the order {order}, used for the other dates. "
                    "Check --date-order, and that all dates are written the same way.",
                    column.index_of(date) or 0,
                )
        return {date: dates.readings(date).get("", dates.readings(date).get(order)) for date in distinct}

    def _settle(self, open_dates: list[str], column: pl.Series) -> str:
        seen = dict.fromkeys(open_dates)
        orders = dates.possible_orders(seen, unbroken=self.unbroken)
        for block in self.whole() if len(orders) > 1 else ():
            found = _take_apart(block.cast(pl.String))["date"].drop_nulls().unique(maintain_order=True)
            seen.update(dict.fromkeys(filter(_needs_order, found)))
            if len(orders := dates.possible_orders(seen, unbroken=self.unbroken)) == 1:
                break
        if self.usual_order in orders:
            return self.usual_order
        for date in seen:
            if len({dates.readings(date).get(order) for order in orders}) > 1:
                mixed = any(order not in dates.readings(date) for order in orders)
                cause = "the file mixes date orders" if mixed else "the date order is ambiguous"
                raise CellError(
                    f"{cause}: dates such as {date!r} could be {' or '.join(orders)}. "
                    f"Give {' or '.join(f'--date-order {order}' for order in orders)}.",
                    column.index_of(date) or 0,
                )
        return orders[0]


def joined(date: pl.Series, clock: pl.Series) -> pl.Series:
    """A date column and a time-of-day column as one. The clock may also be 930, 0930 or 093000.

    A date in the clock's cells is a dummy, and is dropped.
    """
    time = trimmed(clock)
    # A workbook holds 24:00 as the start of its day 1. If other clocks have that date too, it is a dummy.
    for day_one in _DAY_ONE:
        if not (time.str.starts_with(f"{day_one} ") & (time != f"{day_one} 00:00:00")).any():
            time = time.str.replace(rf"^{day_one} 00:00:00$", "24:00")
    day = trimmed(date).str.replace(r"(?i)[T ]+(?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? AM)$", "")
    time = time.str.replace(_DATE_BEFORE_CLOCK, "")
    if time.str.contains(r"^\d{3,4}$").any():  # then 15 is a quarter past midnight
        time = time.str.zfill(3).zip_with(time.str.contains(r"^\d\d?$"), time)
    if time.str.contains(r"^\d*[.,](?:\d|[6-9]\d|\d{3,})$").any():  # then 0.25 is a fraction, not 00:25
        time = time.set(time.str.contains(r"^\d*[.,]\d+$").fill_null(False), None)
    time = time.str.replace(r"^(\d{1,2})(\d\d)$", "$1:$2").str.replace(r"^(\d\d)(\d\d)(\d\d)$", "$1:$2:$3")
    return day + " " + time


def has_dummy_date(text: str) -> bool:
    """Whether a cell has the date that spreadsheets and databases give to a time of day on its own."""
    return _DUMMY_DATE.match(text.strip()) is not None


def has_date(text: str) -> bool:
    """Whether one cell holds a date, with or without a clock."""
    return bool(
        re.match(r"\d{8}", text)
        or dates.readings(re.sub(rf"(?i){dates.CLOCK}\s*(?:{dates.ZONE})?", "", text))
    )


def _needs_order(date: str) -> bool:
    return bool(dates.readings(date)) and "" not in dates.readings(date)


def _iso(column: pl.Series) -> Times | None:
    first = column[0] if len(column) else None
    if not first or not re.match(r"\d{4}-\d\d-\d\d", first):
        return None
    with contextlib.suppress(pa.ArrowInvalid):
        zone = "UTC" if re.search("[Z+-]", first[10:]) else None
        return _from_arrow(column.to_arrow().cast(pa.timestamp("us", zone)))
    return None


def _from_arrow(array: Any) -> Times:
    if array.null_count or not len(array):
        micros = pl.Series(array.view(pa.int64())).fill_null(_LAST).to_numpy()
    else:  # PyArrow's own conversion imports pandas
        micros = np.frombuffer(array.buffers()[1], np.int64, len(array), 8 * array.offset)
    return Times(
        micros, (micros >= _FIRST) & (micros < _LAST), np.full(len(array), array.type.tz is not None)
    )


def _take_apart(column: pl.Series) -> pl.DataFrame:
    text = trimmed(column)
    if text.str.ends_with("]").any():  # as in 09:35 [UTC-07:00]
        text = text.str.replace(r"\[([^\[]*)\]$", "${1}")
    if not text.str.contains(r"\d:\d\d(?:$|[^+-]*$|.*:)").all() or text.str.contains(r"^\d{8}").any():
        for pattern, spelling in _RESPELLINGS:
            text = text.str.replace(pattern, re.sub(r"\$(\d)", r"${\1}", spelling))
    parts = text.str.extract_groups(_PARTS).struct.unnest()
    return parts.select(
        date=(pl.col("before") + " " + pl.col("after").fill_null("")).str.strip_chars(" T,_"),
        clock=pl.col("clock").fill_null("0:00"),
        zone="zone",
    )


def _each(column: pl.Series, meaning: Callable[[str], int | None]) -> pl.Series:
    """Applies `meaning` to each cell. A record has few distinct clocks and zones, so each is parsed once."""
    if len(column) <= FEW_ROWS:
        return pl.Series(
            [None if text is None else meaning(text) for text in column.to_list()], dtype=pl.Int64
        )
    known = {text: meaning(text) for text in column.drop_nulls().unique()}
    if not known:
        return pl.Series(dtype=pl.Int64).clear(len(column))
    return column.replace_strict(known, default=None, return_dtype=pl.Int64)
