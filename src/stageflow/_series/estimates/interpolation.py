"""The `interpolate` edit: stage is drawn straight between the good readings on either side."""

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._errors import DataError
from stageflow._register.edits import Edit
from stageflow._register.station import Station
from stageflow._series.checks import Checked
from stageflow._series.estimates import trials
from stageflow._series.estimates.infill import Infill
from stageflow._series.estimates.known import Known
from stageflow._series.rated import rate_checked
from stageflow._series.readings import Readings


def interpolated(edit: Edit, known: Known) -> Infill:
    """A second gauge keeps its own readings, and is drawn in the same way where it has none."""
    ends = list(known.ends(edit, np.ones(known.time.size, np.bool_), "reading"))
    first, last = known.time[ends].tolist()
    _refuse_two_datums(edit, known.station, first, last)
    time, readings = known.times_within(edit, first), known.rated.readings
    seconds = {}
    for gauge, level in readings.seconds.items():
        seconds[gauge] = np.interp(time, [first, last], level[known.rows[ends]])
        rows = readings.rows(*edit.span)
        read = ~np.isnan(level[rows])
        seconds[gauge][np.searchsorted(time, readings.time[rows][read])] = level[rows][read]
    error = trials.errors(known, (first, last), time, lambda times: _tried(known, times))
    return Infill(edit.span, time, np.interp(time, [first, last], known.stage[ends]), error, seconds)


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


def _tried(known: Known, times: Integers) -> Floats:
    order = np.argsort(times, axis=None, kind="stable")
    share = (times - times[:, :1]) / (times[:, -1:] - times[:, :1])

    def drawn(level: Floats) -> Floats:
        first, last = known.at(times[:, :1], level), known.at(times[:, -1:], level)
        return np.asarray((first + share * (last - first)).ravel()[order])

    stage = drawn(known.stage)
    seconds = {gauge: drawn(level[known.rows]) for gauge, level in known.rated.readings.seconds.items()}
    readings = Readings(times.ravel()[order], stage, seconds)
    discharge = np.empty(times.size)
    discharge[order] = rate_checked(known.station, readings, Checked(stage, stage, None), {}).flow.discharge
    return discharge.reshape(times.shape)
