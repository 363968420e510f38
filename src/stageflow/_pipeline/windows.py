"""Cutting a station's record into windows: spans of time that are computed, and stored, one by one.

The cuts follow from the archive's files alone, so an updated output has the same files as a fresh one.
"""

import datetime as dt
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from stageflow._location import Location
from stageflow._register.pipeline import Archive
from stageflow._register.station import Station
from stageflow._series.days import day_of
from stageflow._series.readings import Readings
from stageflow._store.archive.listing import Listing
from stageflow._store.archive.station_archive import Record, Survey
from stageflow._store.scratch import Scratch
from stageflow._time import DAY, FOREVER, micros, moment

MOST_ROWS = 1_500_000
_OVERHANG = 31 * DAY  # by which a file may run into the next and still be a window of its own


@dataclass(frozen=True)
class Window:
    """It starts at a record, and owns the records up to `end` and the water days that end by then."""

    name: str
    start: int
    end: int

    def reach(self, station: Station) -> tuple[int, int]:
        """The first and last times on which its records and days depend."""
        flat = (station.screening and station.screening.flat) or dt.timedelta(0)
        margin = micros(3 * station.max_gap + station.second_gauge_max_gap + flat)
        return self.start - DAY - margin, self.end + margin

    def read(self, station: Station, record: Record) -> Readings:
        reach = self.reach(station)
        return record.readings(*reach, station.second_gauges(*reach), micros(station.second_gauge_max_gap))

    def days(self, station: Station, last_record: int) -> range:
        end = day_of(station, last_record) + 1 if self.end == FOREVER else day_of(station, self.end)
        return range(day_of(station, self.start), end)


def cut(surveys: Iterable[Survey]) -> list[Window]:
    """A window for each year that has files of its own, split further where it would not fit in memory."""
    groups: list[list[Survey]] = []
    latest = 0
    for survey in sorted((survey for survey in surveys if survey.has_stage), key=lambda survey: survey.first):
        if not groups or (
            _year(survey.first) > _year(groups[-1][0].first) and latest < survey.first + _OVERHANG
        ):
            groups.append([])
            latest = survey.last
        groups[-1].append(survey)
        latest = max(latest, survey.last)

    named = []
    for group, following in zip(groups, [*(group[0].first for group in groups[1:]), FOREVER], strict=False):
        starts = [start for start in _starts(group) if start < following]
        name = f"from-{_year(starts[0]):04d}"
        named += [
            (f"{name}.{n:04d}" if len(starts) > 1 else name, start) for n, start in enumerate(starts, 1)
        ]
    ends = [*(start for _, start in named[1:]), FOREVER]
    return [Window(name, start, end) for (name, start), end in zip(named, ends, strict=False)]


def _year(time: int) -> int:
    return moment(time).year


def _starts(group: list[Survey]) -> list[int]:
    starts, rows = [group[0].first], 0.0
    if sum(survey.rows for survey in group) > MOST_ROWS:
        for time, share in sorted((mark, one.rows / len(one.marks)) for one in group for mark in one.marks):
            if rows >= MOST_ROWS * 2 / 3 and time > starts[-1]:
                starts.append(time)
                rows = 0.0
            rows += share
    return starts


def read_windows(
    station: Station, archive: Location, settings: Archive, listing: Listing
) -> Iterator[tuple[Window, Readings]]:
    """A station's whole record in order of time, each window with its margins."""
    with Scratch(None) as scratch:
        record = Record(archive, settings, listing, scratch)
        record.survey({})
        for window in cut(record.surveys.values()):
            yield window, window.read(station, record)
