"""Parses one date, clock or zone as people write it, and works out the order of day and month."""

import datetime as dt
import functools
import re
import statistics
import unicodedata
from collections.abc import Collection, Sequence

from stageflow._time import SECOND, fixed_offset, micros

YEARS = range(1700, 2200)

# English, German, French, Spanish, Italian and Dutch, by their first letters.
_MONTHS = (
    "jan ene gen", "feb fev", "mar mrz mrt maa", "apr avr abr", "may mai mag mei", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott", "nov", "dec dez dic",
)  # fmt: skip
_DATE_CHARACTERS = re.compile(r"[a-z0-9\s.,/_'\"\\\u2010-\u2015\u5e74\u6708\u65e5-]*[a-z0-9\u65e5][\s.,'\"]*")
_FILLER = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|of|at|de|t")

# Hours east of Greenwich. CST, AST and IST each name several zones, so they are not here.
_ZONE_CODES = {
    "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "SAST": 2,
    "NDT": -2.5, "NST": -3.5, "ADT": -3, "EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7,
    "PST": -8, "AKDT": -8, "AKST": -9, "HDT": -9, "HST": -10, "AWST": 8, "JST": 9, "ACST": 9.5, "ACDT": 10.5,
    "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}  # fmt: skip
UNCLEAR_ZONE_CODES = ("CST", "AST", "IST", "SST", "GST", "LST", "LT")
# The USGS's meaning of those zone codes that stand for other zones elsewhere.
USGS_ZONES = {"CST": "-06:00", "AST": "-04:00", "SST": "-11:00", "GST": "+10:00", "CHST": "+10:00"}

_CODES = "|".join(["UTC", "GMT", "Z", *_ZONE_CODES, *UNCLEAR_ZONE_CODES])
ZONE = rf"(?:(?:UTC|GMT)\s?)?[+-]\d{{1,2}}(?::?\d\d)?|(?:{_CODES})\b"
CLOCK = r"\d{1,2}[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]\.?m\b\.?)?"


def zone_offset(text: str) -> int | None:
    """Microseconds east of Greenwich for `Z`, `+01:00`, `GMT-6` or a code such as `EDT`."""
    if (hours := _ZONE_CODES.get(text.upper())) is not None:
        return int(hours * 3600) * SECOND
    offset = fixed_offset(text)
    return None if offset is None else micros(offset)


@functools.lru_cache(maxsize=4096)
def time_of_day(text: str) -> int | None:
    """Microseconds since midnight for a match of `CLOCK`. 24:00 is the end of the day."""
    hours, minutes, seconds, fraction = [*re.findall(r"\d+", text), "0", "0"][:4]
    hour = int(hours)
    if half := re.search("[ap]", text.lower()):
        if hour > 12 and half[0] == "a":
            return None
        hour = hour % 12 + (12 if half[0] == "p" else 0)
    time = (hour * 3600 + int(minutes) * 60 + int(seconds)) * SECOND + int(fraction[:6].ljust(6, "0"))
    return time if int(minutes) < 60 and int(seconds) <= 60 and time <= 86_400 * SECOND else None


@functools.lru_cache(maxsize=1 << 15)
def readings(text: str) -> dict[str, int]:
    """The days since 1970 that a date could mean, by each order ("dmy", "mdy", "ymd") that fits it.

    A date that can be read in only one way, such as 2021-06-14 or 14 June 2021, is under the key "".
    """
    folded = "".join(
        it for it in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(it)
    )
    if not _DATE_CHARACTERS.fullmatch(folded):  # any other character may be part of an unreadable clock
        return {}
    numbers = re.findall(r"[0-9]+", unicodedata.normalize("NFKC", text))
    words = [word for word in re.findall("[a-z]+", folded) if not _FILLER.fullmatch(word)]
    options: dict[str, Sequence[str]] = {}
    if len(words) == 1 and len(numbers) == 2:
        month = month_number(words[0])
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        options = {"": (year, str(month), day)}
    elif not words and len(numbers) == 1 and len(numbers[0]) == 8:
        options = {"": (numbers[0][:4], numbers[0][4:6], numbers[0][6:])}
    elif not words and len(numbers) == 3:
        first, second, third = numbers
        options = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": numbers}
        options = {"": numbers} if len(first) == 4 else options
    return {order: number for order, parts in options.items() if (number := _day(*parts)) is not None}


def full_year(year: int) -> int:
    """The latest year that ends in these two digits and is not beyond next year."""
    limit = dt.date.today().year + 1
    return limit - (limit - year) % 100


@functools.lru_cache(maxsize=4096)
def month_number(name: str) -> int:
    """From a name in lower case with no accents; 0 if it is no month."""
    return next((n for n, names in enumerate(_MONTHS, 1) if name.startswith(tuple(names.split()))), 0)


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full = full_year(int(year)) if len(year) == 2 else int(year)
    try:
        return (dt.date(full, int(month), int(day)) - dt.date(1970, 1, 1)).days if full in YEARS else None
    except ValueError:
        return None


def possible_orders(dates: Collection[str], *, unbroken: bool = False) -> list[str]:
    """The orders of day, month and year that can read the most of these distinct dates, given in file
    order.

    A two-digit year is taken to come last if that makes the days consecutive. In an `unbroken` log, only
    the orders that make the days consecutive are kept.
    """
    known = [readings(date) for date in dates]
    days = {order: [day[order] for day in known if order in day] for order in ("dmy", "mdy", "ymd")}
    daily = [order for order, found in days.items() if _follow_on(found)]
    if daily and "ymd" not in daily:
        del days["ymd"]
    most = max(map(len, days.values()))
    orders = [order for order, found in days.items() if len(found) == most]
    return [order for order in orders if order in daily] or orders if unbroken else orders


def _follow_on(days: list[int]) -> bool:
    """Whether the usual step from one of these days to the next is one day."""
    gaps = [abs(later - earlier) for earlier, later in zip(days, days[1:], strict=False)]  # noqa: RUF007
    return bool(gaps) and statistics.median_low(gaps) == 1
