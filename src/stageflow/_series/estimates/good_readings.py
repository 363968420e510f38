"""The measured record around an edit, from which its estimate is made and on which its method is tried."""

import math

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Floats, Integers, frozen
from stageflow._errors import DataError
from stageflow._flags import BRIDGED, ESTIMATED, SUSPECT, UNREDUCED
from stageflow._register.edits import Edit
from stageflow._register.station import Station
from stageflow._series.gaps import UNREAD, with_absences
from stageflow._series.rated import Rated
from stageflow._time import DAY, iso, micros

_UNTRUSTED = UNREAD | SUSPECT | ESTIMATED
_STEP_WITHOUT_READINGS = DAY // 24


class GoodReadings:
    """A station's good readings: measured, plausible, not suspect and in no edit."""

    def __init__(self, station: Station, rated: Rated) -> None:
        self.station, self.rated, self.max_gap = station, rated, micros(station.max_gap)
        self.rows = np.flatnonzero(rated.flow.flags & _UNTRUSTED == 0)
        self.time, self.flags = rated.readings.time[self.rows], rated.flow.flags[self.rows]
        self.stage = rated.stage[self.rows]
        self.discharge = np.where(self.flags & UNREDUCED, math.nan, rated.flow.discharge[self.rows])
        absent = (
            with_absences(frozen(rated.readings.time), rated.flow.flags, self.max_gap)[self.rows] & BRIDGED
        )
        self._follows_a_hole = (np.diff(self.rows, prepend=-1) > 1) | (absent != 0)

    def at(self, times: Integers, values: Floats) -> Floats:
        """`values`, one for each good reading, interpolated in time.

        The result is NaN wherever a reading is bad or absent, however briefly, since a flood may have passed.
        """
        if not self.time.size:
            return np.full(times.shape, math.nan)
        before = np.maximum(np.searchsorted(self.time, times, "right") - 1, 0)
        after = np.minimum(np.searchsorted(self.time, times), self.time.size - 1)
        since, gap = times - self.time[before], self.time[after] - self.time[before]
        line = values[before] + since / np.maximum(gap, 1) * (values[after] - values[before])
        in_a_hole = (gap > 0) & self._follows_a_hole[after]
        return np.where((since >= 0) & (since <= gap) & ~in_a_hole, line, math.nan)

    def ends(self, edit: Edit, usable: NDArray[np.bool_], what: str) -> tuple[int, int]:
        """The indexes, among the good readings, of the nearest `usable` one on each side of an edit.

        Raises `DataError` unless both are within `max_gap`. `what` names such a reading in the message.
        """
        places, (start, until) = np.flatnonzero(usable), edit.span
        before, after = places[self.time[places] < start][-1:], places[self.time[places] >= until][:1]
        for found, edge, side in ((before, start, "before its start"), (after, until, "after its end")):
            if not found.size or abs(self.time[found[0]] - edge) > self.max_gap:
                remedy = 'Give your own values with action = "discharge", or use "exclude"'
                if found.size:
                    remedy = f"The nearest is at {iso(self.time[found[0]])}: extend the edit up to it"
                raise DataError(
                    f"{self.station.source}: {edit} has no good {what} within max_gap {side}. {remedy}"
                )
        return int(before[0]), int(after[0])

    def times_within(self, edit: Edit, origin: int) -> Integers:
        """The times of an edit's rows: the archive's own, and those at the usual step from `origin`."""
        (start, until), readings = edit.span, self.rated.readings
        near = readings.time[readings.rows(start - 7 * DAY, start)]
        if near.size < 2:
            near = readings.time[readings.rows(start, until + 7 * DAY)]
        usual = int(np.sort(np.diff(near))[(near.size - 1) // 2]) if near.size > 1 else _STEP_WITHOUT_READINGS
        step = min(usual, self.max_gap)
        regular = np.arange(start + (origin - start) % step, until, step)
        return np.union1d(regular, readings.time[readings.rows(start, until)])
