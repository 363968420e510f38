"""How the cells of a row make up its time."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from stageflow._readers.incoming import TIME
from stageflow._readers.stage.headings import TableColumn
from stageflow._tables import dates
from stageflow._tables.grid import RowBlock, trimmed
from stageflow._tables.time_parts import clock_of, date_of, from_day_numbers, from_format
from stageflow._tables.times import joined
from stageflow._tables.unit_names import fold, key

_PARTS = {
    "year": "year yr yyyy yy jahr annee ano anno jaar",
    "month": "month mon mo mm monat mois mes mese maand",
    "day": "day dd dy dayofmonth tag jour dia giorno dag",
    "day_of_year": "doy dayofyear dayoftheyear yearday yday julianday julian jday julday ddd",
    "hour": "hour hr hh hourofday stunde heure hora ora uur",
    "hhmm": "hhmm hourminute hourmin hrmin hrmn timehhmm",
    "minute": "minute minutes min mi mn minuto minuut",
    "second": "second seconds sec ss sekunde",
}
_CLOCKS = {"clock", "hour", "hhmm", "decimal_hours"}
_PART_OF = {name: part for part, names in _PARTS.items() for name in names.split()}


@dataclass(frozen=True)
class Timing:
    """The columns that make up a row's time.

    `parts` has "date" (which may include the clock) or the parts of a date, and perhaps the parts of a
    clock. If there are `strung` columns, their cells joined with spaces stand for the date.
    """

    parts: dict[str, TableColumn] = field(default_factory=dict)
    strung: tuple[TableColumn, ...] = ()
    time_format: str | None = None
    day_numbers: bool = False
    origin: str = "heading"

    @property
    def columns(self) -> list[TableColumn]:
        return [*self.strung, *self.parts.values()]

    @property
    def has_clock_column(self) -> bool:
        return bool(self.parts.keys() & {*_CLOCKS, "day_fraction"})

    def cells(self, block: RowBlock) -> pl.Series:
        """One column that `TimeReader` takes."""
        cells = {part: block.cells[column.index] for part, column in self.parts.items()}
        half, time = cells.pop("half", None), self._date(block, cells)
        if cells.keys() & _CLOCKS:
            if self.origin == "option":  # the user has said which clock counts
                time = trimmed(time).str.replace(r"[T ]+\d\d?:\d\d(?::\d\d(?:\.0+)?)?$", "")
            time = joined(time, cells["clock"] if "clock" in cells else clock_of(cells))
        return time if half is None else trimmed(time) + " " + trimmed(half).str.replace_all(" ", "")

    def _date(self, block: RowBlock, cells: dict[str, pl.Series]) -> pl.Series:
        if self.strung:
            first, *others = (trimmed(block.cells[column.index]) for column in self.strung)
            date = functools.reduce(lambda text, more: text + (" " + more).fill_null(""), others, first)
        else:
            date = cells["date"] if "date" in cells else date_of(cells)
        if isinstance(date.dtype, pl.Datetime):
            return date
        if self.time_format:
            return from_format(date, self.time_format)
        if self.day_numbers:
            return from_day_numbers(date, cells.get("day_fraction"))
        if len(self.columns) == 1 and re.search("(?i)epoch|unix", self.columns[0].name):
            count = trimmed(date).cast(pl.Float64, strict=False)
            # In milliseconds, any time since 1973 is a larger number than any time in seconds.
            micros = (count * 1e3).zip_with(count.abs() > 1e11, count * 1e6)
            return micros.round().cast(pl.Int64, strict=False).cast(TIME)
        return date


@functools.lru_cache(maxsize=4096)
def part_named(heading: str) -> str | None:
    """The part of a time that a heading such as `Year` or `hour (UTC)` names."""
    bare = re.sub(rf"(?i)\b(?:{dates.ZONE}|local|rtm)\b", "", fold(heading))
    return _PART_OF.get(key(bare)) or _PART_OF.get(key(re.sub(r"[(\[].*", "", bare)))


def names_a_date(headings: Sequence[str]) -> bool:
    parts = set(map(part_named, headings))
    return "year" in parts and bool(parts & {"day", "day_of_year"})


def parts_among(columns: Sequence[TableColumn]) -> dict[str, TableColumn]:
    """The column of each part of a time. After the hour, `mm` and `min` are the minute."""
    parts: dict[str, TableColumn] = {}
    previous = None
    for column in columns:
        part = part_named(column.name)
        if previous == "hour" and key(column.name) == "mm":
            part = "minute"
        is_doubtful = (part == "minute" and key(column.name) == "min") or part == "second"
        if part and (not is_doubtful or previous == {"minute": "hour", "second": "minute"}[part]):
            parts.setdefault(part, column)
        previous = part
    if "day" in parts and "month" not in parts:
        parts.setdefault("day_of_year", parts.pop("day"))
    elif "day" in parts:
        parts.pop("day_of_year", None)
    return parts
