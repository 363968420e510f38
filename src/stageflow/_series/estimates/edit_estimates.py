"""Making the estimate that an edit asks for, and which readings it depends on."""

import datetime as dt
import math
from collections.abc import Callable, Mapping

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._controls.terms import PARTS
from stageflow._register.edits import Edit
from stageflow._register.station import Station
from stageflow._series.days import day_of
from stageflow._series.estimates.good_readings import GoodReadings
from stageflow._series.estimates.infill import Infill
from stageflow._series.estimates.interpolation import interpolated
from stageflow._series.estimates.transfer import transferred
from stageflow._series.rated import rate
from stageflow._series.readings import Readings
from stageflow._time import DAY, micros

Read = Callable[[Station, int, int], Readings]  # a station's readings, from a first time to a last
_FURTHEST_TRIAL = 6 * 365 * DAY  # bounds the memory that the trials of a long gap take


def reach(edit: Edit) -> tuple[int, int]:
    """The first and last times of the station's own readings on which an estimate depends."""
    start, until = edit.span
    if edit.action == "discharge":
        return start - 7 * DAY, until + 7 * DAY
    room_for_trials = min(12 * (until - start), _FURTHEST_TRIAL)
    around = max(365 * DAY, 3 * (until - start), room_for_trials)
    return start - around, until + around


def donor_reach(edit: Edit) -> tuple[int, int]:
    """The first and last times of the donor's readings on which a transfer depends."""
    (first, last), lag = reach(edit), micros(edit.lag or dt.timedelta(0))
    return first - lag, last - lag


def infill_of(
    station: Station, edit: Edit, donors: Mapping[str, Station], read: Read, exponent: float | None = None
) -> Infill:
    """The rows that any edit but `exclude` makes. A transfer fits its `exponent` unless it is given one.

    Raises `DataError` if the record does not allow the estimate.
    """
    good = GoodReadings(station, rate(station, read(station, *reach(edit))))
    if edit.action == "interpolate":
        return interpolated(edit, good)
    if edit.donor is not None:
        donor = donors[edit.donor]
        return transferred(
            edit, good, GoodReadings(donor, rate(donor, read(donor, *donor_reach(edit)))), exponent
        )
    return _given(edit, good)


def _given(edit: Edit, good: GoodReadings) -> Infill:
    """Linear between the hydrologist's points, and level beyond them. The stage stays as it was read."""
    (start, until), readings = edit.span, good.rated.readings
    stated = np.array([micros(time) for time, _ in edit.points or ()])
    values = np.array([value for _, value in edit.points or ()])
    if edit.daily:
        stated, values = _level_days(edit, good.station, stated, values)
    rows = readings.rows(start, until)
    origin = int(readings.time[rows.start - 1]) if rows.start else start
    time = np.union1d(good.times_within(edit, origin), [start, *stated[(stated > start) & (stated < until)]])
    stage = np.full(time.size, math.nan)
    stage[np.searchsorted(time, readings.time[rows])] = good.rated.stage[rows]
    error = np.full(time.size, edit.uncertainty.value() / 100 if edit.uncertainty else math.nan)
    flags, parts = np.zeros(time.size, np.uint32), np.zeros((len(PARTS), time.size), np.float32)
    return Infill(edit.span, time, stage, error, {}, np.interp(time, stated, values), flags, parts)


def _level_days(edit: Edit, station: Station, dates: Integers, means: Floats) -> tuple[Integers, Floats]:
    """Points at the first and last microsecond of each of the edit's water days, both at that day's mean.

    A day that has no mean of its own is interpolated between those that have.
    """
    start, until = edit.span
    days = DAY * np.arange(day_of(station, start), day_of(station, until - 1) + 1)
    ends = station.day_origin + np.column_stack([days, days + DAY - 1]).ravel()
    return ends, np.repeat(np.interp(days, dates, means), 2)
