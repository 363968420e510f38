"""Integrating a rated record over water days.

The trapezoidal rule is a weighted sum of the records. A record's weight in a day is the area, within that
day, of a triangle that is 1 at the record and 0 at its neighbours. The same weights carry the uncertainty.
"""

import math

import numpy as np

from stageflow._arrays import Flags, Floats, Integers, Singles, frozen
from stageflow._flags import MISSING, NO_CONTROL
from stageflow._jit import inline, kernel
from stageflow._register.station import Station
from stageflow._series.rated import Rated
from stageflow._series.totals import SYSTEMATIC, Totals
from stageflow._time import DAY, SECOND, micros

# Columns of the `sums` array, which has a row for each day. The systematic parts come first.
_COVERED, _VOLUME, _RANDOM, _RANDOM_SHARE = range(SYSTEMATIC, SYSTEMATIC + 4)


def day_of(station: Station, time: int) -> int:
    """The water day that holds a time, in days since 1970."""
    return (time - station.day_origin) // DAY


def daily_totals(station: Station, rated: Rated, days: range) -> Totals:
    """The totals of those days. The record must reach `max_gap` beyond them, if it has readings there."""
    count, start, max_gap = len(days), station.day_origin + days.start * DAY, micros(station.max_gap)
    time, discharge, flags = frozen(rated.readings.time), rated.flow.discharge, rated.flow.flags
    common = np.zeros((4, count))
    rows, times, parts = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty((0, SYSTEMATIC))]
    for span in rated.spans:
        first = max((int(time[span.start]) - max_gap - start) // DAY, 0)
        last = min((int(time[span.stop - 1]) + max_gap - start) // DAY + 1, count)
        if first < last:
            sums = np.zeros((last - first, _RANDOM_SHARE + 1))
            _integrate(
                time, discharge, flags, rated.parts, span.start, span.stop, start + first * DAY, max_gap, sums
            )
            common[:, first:last] += sums[:, SYSTEMATIC:].T
            rows.append(np.arange(first, last))
            times.append(np.full(last - first, time[span.start]))
            parts.append(sums[:, :SYSTEMATIC])

    low, high, high_time, union = (
        np.empty(count),
        np.empty(count),
        np.empty(count, np.int64),
        np.empty(count, np.uint32),
    )
    _extremes(time, discharge, flags, start, low, high, high_time, union)
    covered, volume, random, random_share = common
    union[(np.diff(np.searchsorted(time, start + DAY * np.arange(count + 1))) == 0) & (covered == 0)] = (
        MISSING
    )
    return Totals(
        date=np.arange(days.start, days.stop),
        covered=np.round(covered, 6),
        volume=volume,
        low=low,
        high=high,
        high_time=high_time,
        flags=union,
        random=random,
        random_share=random_share,
        part_row=np.concatenate(rows),
        part_time=np.concatenate(times),
        part_sums=np.concatenate(parts),
    )


@inline
def _neighbour(time: Integers, discharge: Floats, flags: Flags, i: int, step: int, max_gap: int) -> int:
    """The time of the record to which record i is joined on one side; its own if there is none.

    Only missing readings are bridged. Other records without a discharge are often the flood's peak.
    """
    j = i + step
    while 0 <= j < time.size and flags[j] & (MISSING | NO_CONTROL) == MISSING:
        j += step
    joined = 0 <= j < time.size and not math.isnan(discharge[j]) and abs(time[j] - time[i]) <= max_gap
    return int(time[j] if joined else time[i])


@inline
def _ramp_area(foot: int, peak: int, start: int) -> float:
    """The area, in the day from `start`, under a line from 0 at the time `foot` to 1 at the time `peak`."""
    a, b = min(max(foot, start), start + DAY), min(max(peak, start), start + DAY)
    return 0.0 if a == b else abs(b - a) * (0.5 * ((a - foot) + (b - foot)) / (peak - foot))


@inline
def _add(sums: Floats, day: int, weight: float, whole: float, q: float, parts: Singles, i: int) -> None:
    for part in range(SYSTEMATIC):
        sums[day, part] += weight * parts[part, i]
    random = np.float64(parts[SYSTEMATIC, i]) ** 2
    sums[day, _COVERED] += weight
    sums[day, _VOLUME] += weight * q
    sums[day, _RANDOM] += weight * weight * random
    sums[day, _RANDOM_SHARE] += weight * whole * random


@kernel
def _integrate(
    time: Integers,
    discharge: Floats,
    flags: Flags,
    parts: Singles,
    first: int,
    last: int,
    start: int,
    max_gap: int,
    sums: Floats,
) -> None:
    """Add the records from `first` up to `last` to the days from `start`. Weights are in seconds."""
    for i in range(first, last):
        q = discharge[i]
        if math.isnan(q):
            continue
        before = _neighbour(time, discharge, flags, i, -1, max_gap)
        after = _neighbour(time, discharge, flags, i, 1, max_gap)
        whole = (after - before) * (0.5 / SECOND)
        first_day, last_day = (before - start) // DAY, (after - 1 - start) // DAY
        for day in range(max(first_day, 0), min(last_day + 1, len(sums))):
            weight = whole
            if first_day < last_day:
                opens = start + day * DAY
                weight = (_ramp_area(before, time[i], opens) + _ramp_area(after, time[i], opens)) / SECOND
            if weight > 0.0:
                _add(sums, day, weight, whole, q, parts, i)


@kernel
def _extremes(
    time: Integers,
    discharge: Floats,
    flags: Flags,
    start: int,
    low: Floats,
    high: Floats,
    high_time: Integers,
    union: Flags,
) -> None:
    """Each day's lowest and highest record, when the highest first came, and all its records' flags."""
    i = np.searchsorted(time, start)
    for day in range(low.size):
        least, most, when, bits, end = math.inf, -math.inf, 0, 0, start + (day + 1) * DAY
        while i < time.size and time[i] < end:
            q = discharge[i]
            least = q if q < least else least
            when = time[i] if q > most else when
            most = q if q > most else most
            bits |= flags[i]
            i += 1
        low[day], high[day], high_time[day], union[day] = least, most, when, bits
