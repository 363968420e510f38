"""The `interpolate` edit: stage is drawn straight between the good readings on either side."""

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._errors import DataError
from stageflow._register.edits import Edit
from stageflow._register.station import Station
from stageflow._series.checked_readings import Checked
from stageflow._series.estimates import trials
from stageflow._series.estimates.good_readings import GoodReadings
from stageflow._series.estimates.infill import Infill
from stageflow._series.rated import rate_checked
from stageflow._series.readings import Readings


def interpolated(edit: Edit, good: GoodReadings) -> Infill:
    """The edit's rows. A second gauge keeps its own readings, and is interpolated where it has none."""
    ends = list(good.ends(edit, np.ones(good.time.size, np.bool_), "reading"))
    first, last = good.time[ends].tolist()
    _refuse_two_datums(edit, good.station, first, last)
    time, readings = good.times_within(edit, first), good.rated.readings
    seconds = {}
    for gauge, level in readings.seconds.items():
        seconds[gauge] = np.interp(time, [first, last], level[good.rows[ends]])
        rows = readings.rows(*edit.span)
        read = ~np.isnan(level[rows])
        seconds[gauge][np.searchsorted(time, readings.time[rows][read])] = level[rows][read]
    error = trials.errors(good, (first, last), time, lambda times: _tried(good, times))
    return Infill(edit.span, time, np.interp(time, [first, last], good.stage[ends]), error, seconds)


def _refuse_two_datums(edit: Edit, station: Station, first: int, last: int) -> None:
    periods = station.periods_between(first, last)
    datums = {
        number for number, period in zip(station.datums(), station.periods, strict=True) if period in periods
    }
    if len(datums) > 1:
        raise DataError(
            f"{station.source}: {edit} spans a change of the gauge's zero, so the stages at its ends "
            'cannot be joined. Use action = "transfer" or "discharge"'
        )


def _tried(good: GoodReadings, times: Integers) -> Floats:
    """The discharges that interpolation would give in trial spells. `times` has a row for each spell."""
    order = np.argsort(times, axis=None, kind="stable")
    share = (times - times[:, :1]) / (times[:, -1:] - times[:, :1])

    def drawn(level: Floats) -> Floats:
        first, last = good.at(times[:, :1], level), good.at(times[:, -1:], level)
        return np.asarray((first + share * (last - first)).ravel()[order])

    stage = drawn(good.stage)
    seconds = {gauge: drawn(level[good.rows]) for gauge, level in good.rated.readings.seconds.items()}
    readings = Readings(times.ravel()[order], stage, seconds)
    discharge = np.empty(times.size)
    discharge[order] = rate_checked(good.station, readings, Checked(stage, stage, None), {}).flow.discharge
    return discharge.reshape(times.shape)
