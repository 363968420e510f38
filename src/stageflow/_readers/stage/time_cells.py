"""Tests of what a column's cells look like: dates, clocks, hours and so on."""

import re
from collections.abc import Callable

import polars as pl

from stageflow._tables import dates
from stageflow._tables.grid import RowBlock, trimmed
from stageflow._tables.time_parts import whole_numbers
from stageflow._tables.times import has_date, has_dummy_date

_CLOCK = re.compile(rf"(?i){dates.CLOCK}\s*(?:{dates.ZONE})?")
_HALF = re.compile(r"(?i)[ap]\.? ?m\.?")
_HHMM = re.compile(r"(?:[01]?\d|2[0-3])[0-5]\d|2400|[0-5]?\d")


def head(block: RowBlock, rows: int) -> RowBlock:
    return RowBlock([column[:rows] for column in block.cells], block.rows[:rows])


def _first(cells: pl.Series) -> list[str]:
    if cells.null_count() == len(cells):
        return []
    some = cells.drop_nulls()[:12] if cells.null_count() else cells[:12]
    return [text.strip() for text in some.cast(pl.String).to_list()]


def _all(test: Callable[[str], object], cells: pl.Series) -> bool:
    """Whether a column's first cells pass a test. The first two are skipped, since they may be units."""
    texts = _first(cells)
    return bool(texts) and all(map(test, texts[2:] or texts[-1:]))


def are_half_days(cells: pl.Series) -> bool:
    return cells.dtype == pl.String and _all(_HALF.fullmatch, cells)


def are_clocks(cells: pl.Series) -> bool:
    return _all(_CLOCK.fullmatch, cells) or shape(cells) == "dummy"


def are_hhmm(cells: pl.Series) -> bool:
    return _all(_HHMM.fullmatch, cells) and any(len(text) > 2 for text in _first(cells))


def are_dates(cells: pl.Series) -> bool:
    return _all(lambda text: dates.readings(_CLOCK.sub("", text).strip(" T")), cells)


def are_fractions(cells: pl.Series) -> bool:
    return _all(re.compile(r"[01]|0?[.,]\d+(?:[eE]-\d+)?").fullmatch, cells)


def are_decimal_hours(cells: pl.Series) -> bool:
    """Whether hours have decimal fractions. 9.25 could be 09:25, so it takes 9.75 or 9.5 to show it."""
    text = trimmed(cells).drop_nulls()
    if not len(text) or not text.str.contains(r"^[0-9]{1,2}(?:[.,][0-9]+)?$").all():
        return False
    fractions = set(text.str.extract(r"[.,]([0-9]*[1-9])").drop_nulls())
    return fractions == {"5"} or any(fraction[0] > "5" for fraction in fractions)


def are_whole(cells: pl.Series, highest: int, *, mostly: bool = True) -> bool:
    """Whether the cells, or `mostly` all but a few, are whole numbers from 0 to `highest`."""
    fitting = int((whole_numbers(cells, large=highest == 2400) <= highest).sum())
    others = int(trimmed(cells).str.contains(r"^\d").sum()) - fitting
    return fitting > 0 and others <= (max(fitting // 10, fitting > 3) if mostly else 0)


def ends_with_a_moment(cells: pl.Series) -> bool:
    """Whether the last cell has a date and a time of day, as in nearly every clean file."""
    last = str(cells[-1]) if len(cells) else ""
    return bool(re.search(r"[1-9]\d?:\d\d|:(?!00)\d\d", last)) and has_date(last) and not has_dummy_date(last)


def shape(cells: pl.Series) -> str:
    """What a column holds: a "moment", a "date", a date at "midnight", a "clock", a clock with a
    "dummy" date, or else "".
    """
    texts = _first(cells)
    if texts and all(map(has_dummy_date, texts)) and has_dummy_date(str(cells.drop_nulls()[-1])):
        return "dummy"
    if isinstance(cells.dtype, pl.Datetime):
        return "moment" if (cells.dt.time().cast(pl.Int64) != 0).any() else "midnight"
    timed = [text for text in texts if re.search(rf"(?i){dates.CLOCK}|^\d{{12}}|\d[T ]\d+\.?\d\d", text)]
    dated = [text for text in texts if has_date(text)]
    # A column filled by adding a quarter of an hour runs on into the days of January 1900.
    if dated and not (len(dated) < len(timed) and all(map(has_dummy_date, dated))):
        if not any(text in timed for text in dated):
            return "date"
        return "midnight" if all(re.search(r"[T ]0?0:00(:00(\.0+)?)?$", text) for text in dated) else "moment"
    counted = any(re.fullmatch(r"\d{1,6}|\d\d?\.\d\d(\.\d\d)?", text) for text in texts)
    return "clock" if timed or counted else ""


def has_idle_date(moments: pl.Series, days: pl.Series) -> bool:
    """Whether `moments` stay on one date while `days` advance, as when today's date was added to a clock."""

    def days_of(cells: pl.Series) -> list[set[int]]:
        texts = trimmed(cells).str.replace(rf"(?i)[T ]*{dates.CLOCK}.*", "").drop_nulls().unique()
        return [found for text in texts.head(50) if (found := set(dates.readings(text).values()))]

    own, others = days_of(moments), days_of(days)
    if len(own) != 1 or len(others) < 2:
        return False
    return any(all(abs(day - idle) > 1 for day in other for idle in own[0]) for other in others)
