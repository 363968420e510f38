"""A station's readings rated by the control of each period."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from stageflow._arrays import Flags, Floats, Singles, frozen
from stageflow._controls.rater import BLOCK, Flow, Rater, empty_flow
from stageflow._controls.terms import PARTS
from stageflow._distinct import Indexes, indexed
from stageflow._flags import ADJUSTED, MISSING, NO_CONTROL
from stageflow._jit import kernel
from stageflow._register.station import Period, Station
from stageflow._series.checked_readings import SET_ASIDE, Checked, checked
from stageflow._series.readings import Readings
from stageflow._time import micros

Raters = dict[tuple[int, int], Rater]  # by the start of the period, and the rows of a block


@dataclass(frozen=True)
class Rated:
    """A station's readings with their flows. `stage` is corrected, but not shifted.

    `parts` holds the standard uncertainty in m3/s from each source in PARTS, with a row for each source and a
    column for each record. It is set only within `spans`. If there is an `index`, records of equal stage
    share one column, and the index gives each record's.
    """

    readings: Readings
    stage: Floats
    flow: Flow
    parts: Singles
    spans: list[slice]  # the rows of each period
    index: Indexes | None = None
    estimates: list[tuple[slice, Floats]] = field(default_factory=list)  # each edit's standard error, m3/s


def rate(station: Station, readings: Readings) -> Rated:
    """The measured flows. Readings within an edit are EXCLUDED."""
    return rate_checked(station, readings, checked(station, readings), {})


def rate_checked(
    station: Station, readings: Readings, levels: Checked, raters: Raters, *, sharing: bool = False
) -> Rated:
    """Rate readings that have been checked. `raters` is a cache, which the caller keeps from call to call.

    With `sharing`, each distinct stage is rated once, which gives the same bits as rating every record.
    """
    count, done = readings.time.size, 0
    rated = Rated(
        readings,
        levels.stage,
        empty_flow(count),
        np.empty((len(PARTS), count), np.float32),
        [],
        np.empty(count, np.uint32) if sharing else None,
    )
    for period in station.periods_between(*readings.span):
        rows = readings.rows(period.start, period.end)
        if rows.start < rows.stop:
            _without_control(rated, slice(done, rows.start))
            if (key := (period.start, min(count, BLOCK))) not in raters:
                raters.clear()  # periods come in order of time
                raters[key] = Rater(period.control, key[1])
            _rate_period(period, raters[key], rated, levels.usable[rows], rows)
            rated.spans.append(rows)
            done = rows.stop
    _without_control(rated, slice(done, count))
    if levels.marks is not None:
        _mark(frozen(levels.stage), levels.marks, rated.flow.flags)
    return rated


def with_whole_spans(rated: Rated) -> Rated:
    """The same record, with spans for the rows that no control covers, so that an edit can fill them."""
    edges = sorted({0, rated.stage.size, *(edge for span in rated.spans for edge in (span.start, span.stop))})
    spans = [slice(start, stop) for start, stop in pairwise(edges)]
    for span in spans:
        if span not in rated.spans:
            rated.parts[:, span] = 0.0
    return replace(rated, spans=spans)


def _rate_period(period: Period, rater: Rater, rated: Rated, stage: Floats, rows: slice) -> None:
    time, ageing = rated.readings.time[rows], period.control._ageing()
    amounts = period.shifts.amounts(time, stage)
    aged = ageing is not None and time[-1] > micros(ageing.last_gauging)
    seconds = {}
    if (gauge := period.control._declared_gauge()) in rated.readings.seconds:
        level, (low, high) = rated.readings.seconds[gauge][rows], period.control._plausible(gauge)
        seconds[gauge] = np.where((level < low) | (level > high), math.nan, level)
    out = Flow(rated.flow.discharge[rows], rated.flow.uncertainty[rows], rated.flow.flags[rows])
    if rated.index is not None and amounts is None and not seconds and not aged:
        indexes, first_rows = indexed(stage, stage.size // 4)
        if first_rows.size:
            rater.rate(stage[first_rows], {}, each := empty_flow(first_rows.size), rated.parts, rows.start)
            shared = each.discharge, each.uncertainty, each.flags
            _share_out(
                indexes, *shared, rows.start, out.discharge, out.uncertainty, out.flags, rated.index[rows]
            )
            return
    rater.rate(
        stage if amounts is None else stage + amounts, seconds, out, rated.parts, rows.start, time=time
    )
    if amounts is not None:
        _mark_shifted(amounts, out.flags)
    if rated.index is not None:
        rated.index[rows] = np.arange(rows.start, rows.stop, dtype=np.uint32)


@kernel
def _share_out(
    indexes: Indexes,
    each_discharge: Floats,
    each_uncertainty: Floats,
    each_flags: Flags,
    offset: int,
    discharge: Floats,
    uncertainty: Floats,
    flags: Flags,
    columns: Indexes,
) -> None:
    for i in range(indexes.size):
        at = indexes[i]
        discharge[i], uncertainty[i], flags[i] = each_discharge[at], each_uncertainty[at], each_flags[at]
        columns[i] = at + offset


def _without_control(rated: Rated, rows: slice) -> None:
    if rows.start < rows.stop:
        rated.flow.discharge[rows] = rated.flow.uncertainty[rows] = math.nan
        rated.flow.flags[rows] = np.where(np.isnan(rated.stage[rows]), NO_CONTROL | MISSING, NO_CONTROL)


@kernel
def _mark_shifted(amounts: Floats, flags: Flags) -> None:
    for i in range(flags.size):
        flags[i] |= ADJUSTED if (amounts[i] != 0.0) & (flags[i] & MISSING == 0) else 0


@kernel
def _mark(stage: Floats, marks: Flags, flags: Flags) -> None:
    """Add the checks' `marks` to the flags.

    A missing reading gets none. One that the checks set aside was rated as missing, and loses that flag.
    """
    for i in range(stage.size):
        marked = (flags[i] & NO_CONTROL if marks[i] & SET_ASIDE else flags[i]) | marks[i]
        flags[i] = flags[i] if math.isnan(stage[i]) else marked
