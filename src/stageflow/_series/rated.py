"""A station's readings corrected, screened, and rated by the control of each period."""

import math
from dataclasses import dataclass

import numpy as np

from stageflow._arrays import Flags, Floats, Integers, Singles, frozen
from stageflow._controls.rater import Flow, Rater, empty_flow
from stageflow._controls.terms import PARTS
from stageflow._flags import ADJUSTED, MISSING, NO_CONTROL, Flag
from stageflow._jit import kernel
from stageflow._register.station import Correction, Period, Station
from stageflow._series.readings import Readings
from stageflow._series.screening import screen
from stageflow._time import micros


@dataclass(frozen=True)
class Rated:
    """`stage` is corrected, but not shifted. `parts` has the rows of PARTS, set only within `spans`."""

    readings: Readings
    stage: Floats
    flow: Flow
    parts: Singles
    spans: list[slice]  # the rows of each period


def rate(station: Station, readings: Readings) -> Rated:
    time, count = readings.time, readings.time.size
    first, last = (int(time[0]), int(time[-1])) if count else (0, -1)
    marks = np.zeros(count, np.uint32)
    stage = _corrected(station.corrections_between(first, last), readings, marks)
    if station.screening:
        screen(station.screening, micros(station.max_gap), time, readings.stage, stage, marks)

    rated = Rated(readings, stage, empty_flow(count), np.empty((len(PARTS), count), np.float32), [])
    done = 0
    for period in station.periods_between(first, last):
        rows = readings.rows(period.start, period.end)
        if rows.start < rows.stop:
            _without_control(rated, slice(done, rows.start))
            _rate_period(period, rated, rows, marks)
            rated.spans.append(rows)
            done = rows.stop
    _without_control(rated, slice(done, count))
    _mark(frozen(stage), marks, rated.flow.flags)
    return rated


def correction_amounts(correction: Correction, time: Integers) -> Floats | float:
    (start, end), (first, last) = correction.span, correction.offset
    return first if first == last else first + (last - first) * ((time - start) / (end - start))


def _corrected(corrections: list[Correction], readings: Readings, marks: Flags) -> Floats:
    """Corrections that overlap add up."""
    stage = readings.stage.copy() if corrections else readings.stage
    for correction in corrections:
        rows = readings.rows(*correction.span)
        stage[rows] += correction_amounts(correction, readings.time[rows])
        marks[rows] |= ADJUSTED
    return stage


def _rate_period(period: Period, rated: Rated, rows: slice, marks: Flags) -> None:
    time, stage, control = rated.readings.time[rows], rated.stage[rows], period.control
    if (amounts := period.shifts.amounts(time, stage)) is not None:
        stage = stage + amounts
        marks[rows] |= (amounts != 0.0) * np.uint32(ADJUSTED)
    declared = control._declared_gauge()
    seconds = {gauge: level[rows] for gauge, level in rated.readings.seconds.items() if gauge == declared}
    out = Flow(rated.flow.discharge[rows], rated.flow.uncertainty[rows], rated.flow.flags[rows])
    Rater(control, stage.size).rate(stage, seconds, out, rated.parts, rows.start)


def _without_control(rated: Rated, rows: slice) -> None:
    rated.flow.discharge[rows] = rated.flow.uncertainty[rows] = math.nan
    rated.flow.flags[rows] = NO_CONTROL


@kernel
def _mark(stage: Floats, marks: Flags, flags: Flags) -> None:
    """A missing reading is neither adjusted nor suspect."""
    for i in range(stage.size):
        flags[i] |= MISSING if math.isnan(stage[i]) else marks[i]


def flag_counts(flags: Flags) -> dict[str, int]:
    """How many records have each flag that occurs."""
    counts = np.zeros(len(Flag), np.int64)
    _count_bits(frozen(flags), counts)
    return {name: count for name, count in zip(Flag.__members__, counts.tolist(), strict=True) if count}


@kernel
def _count_bits(flags: Flags, counts: Integers) -> None:
    """Flags come in long runs, so each run is taken apart once."""
    start = 0
    for i in range(1, flags.size + 1):
        if i == flags.size or flags[i] != flags[start]:
            for bit in range(counts.size):
                counts[bit] += (i - start) * ((flags[start] >> bit) & 1)
            start = i
