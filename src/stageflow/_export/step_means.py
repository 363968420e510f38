"""Means over an hour, or any other step, from a station's published records."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from stageflow._export.export_table import TIME
from stageflow._flags import BRIDGED, ESTIMATED
from stageflow._register.station import Station
from stageflow._series import gaps
from stageflow._series.checked_readings import Checked
from stageflow._series.days import daily_totals
from stageflow._series.means import period_values
from stageflow._series.rated import Rated, rate_checked, with_whole_spans
from stageflow._series.readings import Readings
from stageflow._time import DAY, FOREVER, micros
from stageflow._uncertainty import COVERAGE_FACTOR

_STEPS_AT_ONCE = 200_000


def step_means(
    station: Station, records: Iterable[pl.DataFrame], step: int, period: tuple[int, int]
) -> Iterator[pl.DataFrame]:
    """A row for each step of the record that starts in `period`. Steps count from the start of a water day.

    `records` is the station's `flow` table in order of time, in parts. The records that a step needs from one
    part are carried over to the next. `first_moment` is the step's start, or the record's if that is later.
    """
    origin, margin = station.day_origin, gaps.margin(micros(station.max_gap))
    next_step, end_step = (-((origin - time) // step) for time in period)  # the first at or after each time
    waiting, record_start = pl.DataFrame(), FOREVER

    def means_up_to(stop: int, more_follows: bool) -> Iterator[pl.DataFrame]:
        time = waiting["time"].to_physical().to_numpy()
        for first in range(next_step, stop, _STEPS_AT_ONCE):
            steps = range(first, min(first + _STEPS_AT_ONCE, stop))
            begin, end = time.searchsorted(
                [origin + first * step - margin, origin + steps.stop * step + margin]
            )
            begin = max(begin - 1, 0)  # with one record more, even steps within a long gap have some
            goes_on = bool(time[begin] > record_start), bool(more_follows or end + 1 < time.size)
            means = _means(station, waiting[begin : end + 1], steps, step, goes_on)
            yield means.with_columns(first_moment=pl.max_horizontal("time", pl.lit(record_start).cast(TIME)))

    for part in (one for one in records if one.height):
        waiting = pl.concat([waiting, part]) if waiting.height else part
        time = waiting["time"].to_physical()
        record_start = min(record_start, time[0])
        next_step = max(next_step, (record_start - origin) // step)
        ready = min((time[-1] - margin - origin) // step, end_step)
        yield from means_up_to(ready, more_follows=True)
        if (next_step := max(next_step, ready)) >= end_step:
            return
        waiting = waiting[max(time.search_sorted(origin + next_step * step - margin, "left") - 1, 0) :]
    if waiting.height:
        last = waiting["time"].to_physical()[-1]
        yield from means_up_to(min((last - origin) // step + 1, end_step), more_follows=False)


def _means(
    station: Station, records: pl.DataFrame, steps: range, step: int, goes_on: tuple[bool, bool]
) -> pl.DataFrame:
    totals = daily_totals(station, _as_rated(station, records), steps, goes_on, step)
    values = period_values(station, totals, step)
    if step < DAY:  # a step has no column `estimated`, and the reading that it lacks may lie in the next
        unexplained = (totals.estimated > 0) & (totals.flags & (gaps.UNREAD | ESTIMATED) == 0)
        values["flags"] = totals.flags | unexplained * np.uint32(BRIDGED)
    columns = {name: values[name] for name in ("mean", "uncertainty", "coverage", "flags")}
    time = pl.Series(station.day_origin + totals.date * step).cast(TIME)
    return pl.DataFrame(columns, nan_to_null=True).with_columns(station=pl.lit(station.id), time=time)


def _as_rated(station: Station, records: pl.DataFrame) -> Rated:
    """The published records, with each one's uncertainty split again into the parts that a mean needs.

    The results hold only the whole uncertainty. It is shared out in the proportions that the control gives
    for that stage in free flow. Where the control gives none, it is one error that does not average away.
    """
    time, stage = records["time"].to_physical().to_numpy(), records["stage"].to_numpy()
    readings, discharge = Readings(time, stage), records["discharge"].to_numpy()
    rated = with_whole_spans(rate_checked(station, readings, Checked(stage, stage, None), {}))
    percent = records["uncertainty"].to_numpy().astype(np.float64)
    stated = np.where(discharge > 0, discharge * percent / (100 * COVERAGE_FACTOR), 0.0)
    of_control = rated.flow.discharge * rated.flow.uncertainty / (100 * COVERAGE_FACTOR)
    for edit in station.edits_between(*readings.span):
        if edit.action != "exclude" and (rows := readings.rows(*edit.span)).start < rows.stop:
            # An interpolated stage was rated, so only the rest of its uncertainty is the estimate's own.
            shared = np.fmin(np.nan_to_num(of_control[rows]), stated[rows]) * (edit.action == "interpolate")
            rated.estimates.append((rows, np.sqrt(stated[rows] ** 2 - shared**2)))
            stated[rows] = shared
    with np.errstate(all="ignore"):
        scale = np.where(of_control > 0, stated / of_control, math.nan)
        rated.parts[:] = np.where(np.isnan(scale), 0.0, rated.parts * scale)
    rated.parts[0] = np.where(np.isnan(scale), stated, rated.parts[0])
    rated.flow.discharge[:], rated.flow.flags[:] = discharge, records["flags"].to_numpy()
    return rated
