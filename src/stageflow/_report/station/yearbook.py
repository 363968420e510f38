"""A station's water years as the pages of a yearbook: days by month, with monthly and annual figures."""

import calendar
import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
import xxhash

from stageflow._approval.published_settings import PublishedSettings, SignedPeriod
from stageflow._compare.tables import Row
from stageflow._flags import INCOMPLETE
from stageflow._register.station import Station
from stageflow._report.marks import (
    Marked,
    marked_duration,
    marked_lowest,
    marked_mean,
    marked_peak,
    marked_total,
)
from stageflow._report.page_units import minute
from stageflow._report.station.shown_results import ShownResults
from stageflow._report.station.trail import CONTROL, CORRECTION, EDIT, TrailEntry
from stageflow._time import DAY, micros

_EPOCH = dt.date(1970, 1, 1)
_SKETCH_HEIGHT = 100
_MONTH_NAMES = list(calendar.month_abbr)  # each look-up in the original formats a date
_OF_A_DAY = ("date", "mean", "coverage", "estimated", "flags", "approved")


@dataclass(frozen=True)
class Year:
    """`figures` and each of the twelve `months` are rows of their tables, with marked values added."""

    figures: Row
    months: list[Row | None]
    firsts: list[dt.date]  # the first day of each of its months, and of the month after

    @property
    def start(self) -> dt.date:
        return self.firsts[0]

    @property
    def last_day(self) -> dt.date:
        return self.firsts[-1] - dt.timedelta(days=1)

    @property
    def name(self) -> str:
        year = self.start.year
        return str(year) if self.start.month == 1 else f"{year}/{(year + 1) % 100:02d}"

    @property
    def month_names(self) -> list[str]:
        return [_MONTH_NAMES[first.month] for first in self.firsts[:-1]]


def years_of(results: ShownResults) -> list[Year]:
    def shown(row: Row) -> Row:
        totals = {f"marked_{column}": marked_total(row, column) for column in ("volume", "runoff")}
        extremes = {"marked_lowest": marked_lowest(row), "marked_peak": marked_peak(row)}
        return row | {"marked_mean": marked_mean(row), **extremes, **totals}

    months, years = {row["start"]: shown(row) for row in results.monthly.to_dicts()}, []
    for row in results.annual.to_dicts():
        firsts = (np.datetime64(row["start"], "M") + np.arange(13)).astype("datetime64[D]").tolist()
        years.append(Year(shown(row), [months.get(first) for first in firsts[:-1]], firsts))
    return years


def days_by_year(years: list[Year], daily: pl.DataFrame) -> Iterator[tuple[Year, pl.DataFrame, str]]:
    """Each year with its rows of the `daily` table, and a digest of those rows."""
    dates, hashes = daily["date"].to_numpy(), daily.hash_rows().to_numpy()
    for year in years:
        first, end = dates.searchsorted(np.array([year.start, year.firsts[-1]], "datetime64[D]")).tolist()
        yield year, daily.slice(first, end - first), xxhash.xxh3_128_hexdigest(hashes[first:end].tobytes())


def approvals_of(year: Year, settings: PublishedSettings) -> list[SignedPeriod]:
    return settings.signed_between(*_times_of(year, settings.approved))


def _times_of(year: Year, station: Station) -> tuple[int, int]:
    start, end = ((year.firsts[n] - _EPOCH).days * DAY + station.day_origin for n in (0, -1))
    return start, end


def _clock(station: Station) -> tuple[str, str]:
    """The time at which the station's water day starts, and its time zone."""
    offset = micros(station.utc_offset)
    zone = "UTC" if not offset else f"UTC{'+' if offset > 0 else '-'}{minute(abs(offset))[11:]}"
    return minute(micros(station.day_start))[11:], zone


def sheet(
    year: Year, table: pl.DataFrame, provisional: Station, signed: list[SignedPeriod], trail: list[TrailEntry]
) -> dict[str, Any]:
    """What the template needs for one year, whose daily rows are `table` and whose approvals are `signed`.

    A year with an approval is shown under that approval's settings. `provisional` is the station with the
    settings of its other results, which the page also states if they differ.
    """
    station = signed[-1].station if signed else provisional
    (start, end), offset = _times_of(year, station), micros(station.utc_offset)
    day_start, zone = _clock(station)
    days = {day["date"]: day for day in table.select(_OF_A_DAY).to_dicts()}
    for day in days.values():
        day["marked_mean"] = marked_mean(day)
    known = [day for day in days.values() if day["mean"] is not None]
    approved = [date for date, day in days.items() if day["approved"]]
    other = station if year.figures["approved"] else provisional
    peak_time = year.figures["max_time"]
    in_force = [entry for entry in trail if entry.start < end and entry.end > start]
    months = [_month_of_days(first, following, days) for first, following in pairwise(year.firsts)]
    cells = [day["marked_mean"] for day in days.values()]
    cells += [cell for row in filter(None, year.months) for cell in row.values() if isinstance(cell, Marked)]
    highest = max(known, key=lambda day: day["mean"], default=None)
    if highest and year.figures["flags"] & INCOMPLETE:  # a higher day may have gone unrated
        highest = highest | {"marked_mean": marked_mean(highest | {"flags": highest["flags"] | INCOMPLETE})}
    return {
        "grid": list(zip(*months, strict=True)),
        "widest": max(len(text) + len(marks) for text, marks in cells),
        "lowest": min(known, key=lambda day: day["mean"], default=None),
        "highest": highest,
        "exceeded": marked_duration(table, (10, 50, 95)),
        "days_with_mean": len(known),
        "first_approved": approved[0] if approved and approved[0] > min(days) else None,
        "last_approved": approved[-1] if approved else None,
        "ends_approved": bool(approved) and approved[-1] == max(days),
        "approvers": list(dict.fromkeys(f"{one.by} on {one.date}" for one in signed)),
        "station": station,
        "zone": zone,
        "day_start": day_start,
        "provisional_clock": _clock(other) if _clock(other) != _clock(station) else None,
        "provisional_station": other if other.area_km2 != station.area_km2 else None,
        "peak_time": peak_time and minute(micros(peak_time) + offset),
        "controls": list(dict.fromkeys(entry.title for entry in in_force if entry.kind == CONTROL)),
        "edits": [
            replace(entry, start=max(entry.start, start) + offset, end=min(entry.end, end) + offset)
            for entry in in_force
            if entry.kind in (EDIT, CORRECTION)
        ],
        "sketch": _sketch(year, known),
    }


def _month_of_days(first: dt.date, following: dt.date, days: dict[dt.date, Row]) -> list[Row | str]:
    """For each day from 1 to 31: its row, a dash outside the record, or nothing if there is no such date."""
    dates = map(dt.date.fromordinal, range(first.toordinal(), following.toordinal()))
    cells = [days.get(date, "-") for date in dates]
    return cells + [""] * (31 - len(cells))


def _sketch(year: Year, days: list[Row]) -> dict[str, Any] | None:
    """A small plot of the daily means: an SVG path, one unit wide a day, and a round number for its top."""
    highest = max((day["mean"] for day in days), default=0.0)
    if highest <= 0:
        return None
    decade = 10.0 ** math.floor(math.log10(highest))
    top = next(decade * one for one in (1, 1.5, 2, 3, 4, 5, 6, 8, 10, 20) if decade * one >= highest)
    steps, previous, start = [], None, year.start
    for day in days:
        x, y = (day["date"] - start).days, _SKETCH_HEIGHT * (1 - day["mean"] / top)
        steps.append(f"V{y:.1f}h1" if x - 1 == previous else f"M{x} {y:.1f}h1")
        previous = x
    return {
        "path": "".join(steps),
        "top": f"{top:,.10g}",
        "months": [(one - year.start).days for one in year.firsts],
    }
