"""Times that come in parts, in a format that the user gives, or as a spreadsheet's day numbers.

Each is spelt out as text that `TimeReader` takes, or as null where it is no time.
"""

import datetime as dt
import functools
import re
from collections.abc import Mapping

import polars as pl

from stageflow._tables import dates
from stageflow._tables.frames import as_cells
from stageflow._tables.grid import present, trimmed
from stageflow._tables.times import has_date, has_dummy_date, joined
from stageflow._tables.unit_names import fold
from stageflow._time import DAY, SECOND

# The part that each strftime code gives, and the most digits that it has.
_NUMBERS = {
    "Y": ("year", 4),
    "y": ("year", 2),
    "m": ("month", 2),
    "d": ("day", 2),
    "e": ("day", 2),
    "j": ("day_of_year", 3),
    "H": ("hour", 2),
    "I": ("hour", 2),
    "M": ("minute", 2),
    "S": ("second", 2),
}
_OTHERS = {
    "b": r"(?P<month>[^\W\d]+)\.?",
    "B": r"(?P<month>[^\W\d]+)",
    "a": r"[^\W\d]+\.?",
    "A": r"[^\W\d]+",
    "f": r"(?P<fraction>[0-9]+)",
    "p": r"(?P<half>[ap]\.?m\.?)",
    "z": r"(?P<zone>Z|[+-][0-9]{1,2}(?::?[0-9]{2})?)",
    "Z": r"(?P<zone>[a-z]+)",
    "s": r"(?P<epoch>-?[0-9]+(?:\.[0-9]+)?)",
    "%": "%",
}
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%D": "%m/%d/%y", "%:z": "%z", "%-": "%"}
_SHEET_DAY_OF_1970 = 25_569


def has_clock(time_format: str) -> bool:
    return bool({"hour", "hhmm", "epoch"} & re.compile(pattern_of(time_format)).groupindex.keys())


@functools.lru_cache(maxsize=16)
def pattern_of(time_format: str) -> str:
    """A strftime format as a regular expression with a group for each part. Raises `ValueError`."""
    for short, full in _SHORTHANDS.items():
        time_format = time_format.replace(short, full)
    pieces = re.findall(r"(?:%[YymdejHIMS])+|%.?|\s+|.", time_format.strip())
    pattern = rf"(?i)^{''.join(map(_piece_pattern, pieces))}$"
    try:
        parts = re.compile(pattern).groupindex.keys()
    except re.error:
        raise ValueError("names a part of the time twice") from None
    if not any(parts >= needs for needs in ({"year", "month", "day"}, {"year", "day_of_year"}, {"epoch"})):
        raise ValueError("must give the whole date, as '%d/%m/%Y %H:%M' and '%Y %j %H%M' do")
    if "%I" in time_format and "half" not in parts:
        raise ValueError("needs %p beside %I, to tell the morning from the afternoon")
    if "minute" in parts and "hour" not in parts:
        raise ValueError("has minutes (%M) but no hour (%H)")
    return pattern


def _piece_pattern(piece: str) -> str:
    if piece == "%H%M":  # loggers write half past midnight as 30
        return "(?P<hhmm>[0-9]{1,4})"
    if piece[1:2] in _NUMBERS:
        parts = [_NUMBERS[code] for code in piece[1::2]]
        if len(parts) == 1 and piece != "%Y":
            return f" ?(?P<{parts[0][0]}>[0-9]{{1,{parts[0][1]}}})"
        return "".join(f"(?P<{name}>[0-9]{{{digits}}})" for name, digits in parts)
    if piece.startswith("%"):
        if piece[1:] not in _OTHERS:
            raise ValueError(
                f"has {piece}; the codes are {' '.join(f'%{it}' for it in [*_NUMBERS, *_OTHERS])}"
            )
        return _OTHERS[piece[1:]]
    return r"\s+" if piece.isspace() else piece if piece.isalnum() or piece in "<>" else re.escape(piece)


def from_format(cells: pl.Series, time_format: str) -> pl.Series:
    found = trimmed(cells).str.extract_groups(pattern_of(time_format)).struct.unnest()
    parts = {column.name: column for column in found}
    if "epoch" in parts:
        return _spelt((parts["epoch"].cast(pl.Float64) * SECOND).round()) + "Z"
    return date_of(parts) + " " + clock_of(parts) if has_clock(time_format) else date_of(parts)


def date_of(parts: Mapping[str, pl.Series]) -> pl.Series:
    """From `year`, and `day_of_year` or else `month` (a number or a name) and `day`."""
    year = whole_numbers(parts["year"], large=True)
    year = year.replace({short: dates.full_year(short) for short in range(100)})
    year = year.set(~year.is_between(dates.YEARS.start, dates.YEARS.stop).fill_null(False), None)
    if "day_of_year" in parts:
        later = whole_numbers(parts["day_of_year"]).clip(0, 400) - 1
        days = pl.select(pl.date(pl.lit(year), 1, 1) + pl.duration(days=pl.lit(later))).to_series()
        return days.set((days.dt.year() != year).fill_null(False), None).cast(pl.String)
    names = trimmed(parts["month"])
    numbers = {name: dates.month_number(fold(name)) for name in names.drop_nulls().unique()}
    month = whole_numbers(names)
    month = (
        month.fill_null(names.replace_strict(numbers, default=None, return_dtype=pl.Int64))
        if numbers
        else month
    )
    return year.cast(pl.String) + "-" + _two_digits(month) + "-" + _two_digits(whole_numbers(parts["day"]))


def clock_of(parts: Mapping[str, pl.Series]) -> pl.Series:
    """From `hhmm`, `decimal_hours` or `hour`, and any of `minute`, `second`, `fraction`, `half`, `zone`."""
    if "hhmm" in parts:
        hhmm = whole_numbers(parts["hhmm"], large=True)
        hour, minute = hhmm // 100, hhmm % 100
    elif "decimal_hours" in parts:
        minutes = (decimals(parts["decimal_hours"]) * 60).round().cast(pl.Int64, strict=False)
        hour, minute = minutes // 60, minutes % 60
    else:
        hour = whole_numbers(parts["hour"])
        minute = whole_numbers(parts.get("minute", hour * 0))
    second = whole_numbers(parts.get("second", hour * 0))
    clock = _two_digits(hour) + ":" + _two_digits(minute) + ":" + _two_digits(second)
    for name, mark in (("fraction", "."), ("half", " "), ("zone", " ")):
        clock = clock + mark + trimmed(parts[name]) if name in parts else clock
    return clock


def are_day_numbers(cells: pl.Series) -> bool:
    """Whether a column counts days as a spreadsheet does: 44361.5 is noon on 14 June 2021."""
    present = cells.drop_nulls()
    middle = str(present[len(present) // 2]) if len(present) and not cells.dtype.is_temporal() else ""
    if not re.fullmatch(r"\s*\d{3,5}(?:[.,]\d+)?\s*", middle):
        return False
    days = decimals(cells).drop_nulls().to_numpy()
    next_year = (dt.date.today() - dt.date(1970, 1, 1)).days + _SHEET_DAY_OF_1970 + 366
    return bool(days.size and days.min() > 366 and 10_000 <= days.max() <= next_year)


def from_day_numbers(days: pl.Series, fractions: pl.Series | None = None) -> pl.Series:
    """A spreadsheet's day numbers as text times. `fractions` are the times of day, if in their own column.

    A time is rounded to the minute if the digits written cannot tell it from that, and otherwise to the
    second.
    """
    number = decimals(days) if fractions is None else decimals(days).floor() + decimals(fractions)
    number = number.set(~decimals(days).is_between(61, 100_000).fill_null(False), None)
    digits = trimmed(days if fractions is None else fractions).str.extract(r"[.,](\d+)$").str.len_chars()
    micros, minute = (number - _SHEET_DAY_OF_1970) * DAY, 60 * SECOND
    nearest = (micros / minute).round() * minute
    close = (micros - nearest).abs() <= DAY / 10.0 ** digits.fill_null(0).cast(pl.Float64)
    return _spelt(nearest.zip_with(close.fill_null(False), (micros / SECOND).round() * SECOND))


def time_cells(cells: pl.Series, days: pl.Series | None, time_format: str | None) -> pl.Series:
    """One column of times, from `cells` alone or, if those are clocks, with the dates in `days`."""
    cells = as_cells(cells)
    days = None if days is None else as_cells(days)
    sample = str(cells.drop_nulls().first() or "")
    if days is not None and (not has_date(sample) or has_dummy_date(sample)) and not _are_moments(cells):
        if time_format and has_clock(time_format):
            cells = trimmed(days) + " " + trimmed(cells)
        else:
            days = _as_dates(days, time_format)
            cells, time_format = (
                pl.select(pl.coalesce(joined(days, cells), trimmed(days))).to_series(),
                None,
            )
    return _as_dates(cells, time_format)


def _are_moments(cells: pl.Series) -> bool:
    """Whether the cells are day numbers with fractions. A whole 43000 may be the clock 04:30:00."""
    return are_day_numbers(cells) and bool((decimals(cells) % 1 != 0).any())


def _as_dates(cells: pl.Series, time_format: str | None) -> pl.Series:
    """The cells as `TimeReader` takes them. One that does not fit the format becomes unreadable."""
    if isinstance(cells.dtype, pl.Datetime):
        return cells
    if time_format:
        return from_format(cells, time_format).fill_null(present(cells) + f" (not {time_format})")
    return from_day_numbers(cells).fill_null(trimmed(cells)) if are_day_numbers(cells) else cells


def _spelt(micros: pl.Series) -> pl.Series:
    within = micros.set(~(micros.abs() < 1e16).fill_null(False), None)
    return within.cast(pl.Int64).cast(pl.Datetime("us")).dt.to_string("%Y-%m-%d %H:%M:%S%.f")


def decimals(cells: pl.Series) -> pl.Series:
    return trimmed(cells).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def whole_numbers(cells: pl.Series, *, large: bool = False) -> pl.Series:
    """The cells as integers, with null for anything else. With `large`, "2,021" is read as 2021."""
    text = trimmed(cells).str.replace(r"^([12])[,. ]([0-9]{3})$", "${1}${2}") if large else trimmed(cells)
    return text.str.extract(r"^([0-9]{1,6})(?:[.,]0*)?$").cast(pl.Int64)


def _two_digits(numbers: pl.Series) -> pl.Series:
    return numbers.cast(pl.String).str.zfill(2)
