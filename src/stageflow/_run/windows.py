"""Cutting a station's record into windows: spans of time that are judged, and stored, one by one.

The cuts follow from the archive's files alone, so an updated output has the same files as a fresh one.
"""

import datetime as dt
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from stageflow._archive.listing import Listing
from stageflow._archive.station_archive import StationArchive
from stageflow._archive.survey import Survey
from stageflow._register.pipeline import Archive
from stageflow._register.station import Station
from stageflow._results.output_folder import table_file
from stageflow._series import gaps
from stageflow._series.days import day_of
from stageflow._series.readings import Readings
from stageflow._storage.location import Location
from stageflow._storage.scratch import Scratch
from stageflow._time import DAY, FOREVER, micros, moment

MOST_ROWS = 1_500_000
_OVERHANG = 31 * DAY  # by which a file may run into the next and still be a window of its own


@dataclass(frozen=True)
class Window:
    """A window starts at a record. It has the records up to `end`, and the water days that end by then."""

    file: str  # of its flows, within the output
    start: int
    end: int
    reach: tuple[int, int]  # the first and last times on which its records and days depend
    rows: int  # roughly

    def days(self, station: Station, last_record: int) -> range:
        end = day_of(station, last_record) + 1 if self.end == FOREVER else day_of(station, self.end)
        return range(day_of(station, self.start), end)


def cut(station: Station, surveys: Iterable[Survey], others: Iterable[tuple[int, int]] = ()) -> list[Window]:
    """A window for each year that has files of its own, split further where it would not fit in memory.

    `others` are the first and last times of records that do not come from the archive.
    """
    files = [survey for survey in surveys if survey.has_stage]
    files += [
        Survey([], first=first, last=last)
        for first, last in others
        if not any(survey.first <= first <= survey.last for survey in files)
    ]
    groups: list[list[Survey]] = []
    latest = year = 0
    for survey in sorted(files, key=lambda survey: survey.first):
        if not groups or (_year(survey.first) > year and latest < survey.first + _OVERHANG):
            groups.append([])
            latest, year = survey.last, _year(survey.first)
        groups[-1].append(survey)
        latest = max(latest, survey.last)

    named = []
    for group, following in zip(groups, [*(group[0].first for group in groups[1:]), FOREVER], strict=False):
        starts = [start for start in _starts(group) if start < following]
        name, rows = f"from-{_year(starts[0]):04d}", sum(survey.rows for survey in group) // len(starts)
        for number, start in enumerate(starts, 1):
            named.append((f"{name}.{number:04d}" if len(starts) > 1 else name, start, rows))
    flat = (station.screening and station.screening.flat) or dt.timedelta(0)
    margin = gaps.margin(micros(station.max_gap)) + micros(flat)
    return [
        Window(table_file("flow", station.id, name), start, end, (start - DAY - margin, end + margin), rows)
        for (name, start, rows), end in zip(
            named, [*(start for _, start, _ in named[1:]), FOREVER], strict=False
        )
    ]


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


def _joined(windows: list[Window], most_rows: int) -> list[Window]:
    joined = windows[:1]
    for window in windows[1:]:
        last = joined[-1]
        if (rows := last.rows + window.rows) <= most_rows:
            joined[-1] = Window(last.file, last.start, window.end, (last.reach[0], window.reach[1]), rows)
        else:
            joined.append(window)
    return joined


def read_windows(
    station: Station, folder: Location, settings: Archive, listing: Listing, rows: int = 0
) -> Iterator[tuple[Window, Readings]]:
    """A station's whole record in order of time, each window with its margins.

    Neighbouring windows come as one for as long as they have no more than that many `rows` together.
    """
    with Scratch(None) as scratch:
        archive = StationArchive(station, folder, settings, listing, scratch)
        archive.survey({}, micros(dt.datetime.now(dt.UTC)) + DAY)
        for window in _joined(cut(station, archive.believed.values()), rows):
            yield window, archive.readings(station, *window.reach)
