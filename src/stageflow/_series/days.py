"""Integrating a rated record over water days.

The trapezoidal rule is a weighted sum of the records. A record's weight in a day is the area, within that
day, of a triangle that is 1 at the record and 0 at its neighbours. The same weights carry the uncertainty.
"""

import math

import numpy as np

from stageflow._arrays import Flags, Floats, Integers, Singles, frozen
from stageflow._flags import MISSING, NO_CONTROL
from stageflow._jit import kernel, subroutine
from stageflow._register.station import Station
from stageflow._series.rated import Rated
from stageflow._series.totals import SYSTEMATIC, Totals
from stageflow._time import DAY, SECOND, micros

# The `sums` array has a row for each day: the systematic parts, then the covered time, the volume, and the
# two random variances.
_COMMON = 4


def day_of(station: Station, time: int) -> int:
    """The water day that holds a time, in days since 1970."""
    return (time - station.day_origin) // DAY


def daily_totals(station: Station, rated: Rated, days: range) -> Totals:
    """The totals of those days. The record must reach `max_gap` beyond them, if it has readings there."""
    count, start, max_gap = len(days), station.day_origin + days.start * DAY, micros(station.max_gap)
    time, discharge, flags = frozen(rated.readings.time), rated.flow.discharge, rated.flow.flags
    common = np.zeros((_COMMON, count))
    rows, times, parts = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty((0, SYSTEMATIC))]
    for span in rated.spans:
        first = max((int(time[span.start]) - max_gap - start) // DAY, 0)
        last = min((int(time[span.stop - 1]) + max_gap - start) // DAY + 1, count)
        if first < last:
            sums = np.empty((last - first, SYSTEMATIC + _COMMON))
            _integrate(
                time, discharge, flags, rated.parts, span.start, span.stop, start + first * DAY, max_gap, sums
            )
            common[:, first:last] += sums[:, SYSTEMATIC:].T
            rows.append(np.arange(first, last))
            times.append(np.full(last - first, time[span.start]))
            parts.append(sums[:, :SYSTEMATIC])

    covered, volume, random, random_share = common
    low, high = np.empty((2, count))
    high_time, union = np.empty(count, np.int64), np.empty(count, np.uint32)
    _extremes(time, discharge, flags, start, covered, low, high, high_time, union)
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


@subroutine
def _neighbour(time: Integers, flags: Flags, i: int, step: int, limit: int) -> int:
    """The nearest record on one side of i that is not a missing reading, or else the first past `limit`.

    Only missing readings are bridged. Other records without a discharge are often the flood's peak.
    """
    j = i + step
    while (
        0 <= j < time.size and flags[j] & (MISSING | NO_CONTROL) == MISSING and (limit - time[j]) * step > 0
    ):
        j += step
    return j


@subroutine
def _side(
    time: Integers, discharge: Floats, flags: Flags, i: int, step: int, max_gap: int, opens: int
) -> tuple[float, float]:
    """The area of one side of record i's triangle: within the day from `opens`, and in all."""
    j = _neighbour(time, flags, i, step, time[i] + step * max_gap)
    if not 0 <= j < time.size or math.isnan(discharge[j]) or abs(time[j] - time[i]) > max_gap:
        return 0.0, 0.0
    foot, peak = time[j], time[i]
    a, b = min(max(foot, opens), opens + DAY), min(max(peak, opens), opens + DAY)
    return abs(b - a) * (0.5 * ((a - foot) + (b - foot)) / (peak - foot)), 0.5 * abs(peak - foot)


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
    """Sum the records from `first` up to `last` over each day from `start`."""
    end = int(np.searchsorted(time, start))
    for day in range(len(sums)):
        opens, begin = start + day * DAY, end
        while end < time.size and time[end] < opens + DAY:
            end += 1
        earlier = _neighbour(time, flags, begin, -1, opens - max_gap)
        later = _neighbour(time, flags, end - 1, 1, opens + DAY + max_gap)
        a = b = c = d = e = covered = volume = random = share = 0.0
        for row in range(max(earlier, first), min(later + 1, last)):
            i, before, after = (
                np.uint64(row),
                np.uint64(row - 1),
                np.uint64(row + 1),
            )  # unsigned: no wrap-around
            q = discharge[i]
            if math.isnan(q):
                continue
            if (
                begin < row < end - 1
                and not math.isnan(discharge[before] + discharge[after])
                and time[after] - time[before] <= max_gap
            ):  # nearly every record: its whole triangle lies in the day
                weight = whole = 0.5 * (time[after] - time[before])
            else:
                left, right = (
                    _side(time, discharge, flags, row, -1, max_gap, opens),
                    _side(time, discharge, flags, row, 1, max_gap, opens),
                )
                weight, whole = left[0] + right[0], left[1] + right[1]
                if weight == 0.0:
                    continue
            a, b, c = a + weight * parts[0, i], b + weight * parts[1, i], c + weight * parts[2, i]
            d, e = d + weight * parts[3, i], e + weight * parts[4, i]
            scatter = weight * np.float64(parts[5, i]) ** 2
            covered, volume = covered + weight, volume + weight * q
            random, share = random + weight * scatter, share + whole * scatter
        for column, total in enumerate((a, b, c, d, e, covered, volume, random / SECOND, share / SECOND)):
            sums[day, column] = total / SECOND


@kernel
def _extremes(
    time: Integers,
    discharge: Floats,
    flags: Flags,
    start: int,
    covered: Floats,
    low: Floats,
    high: Floats,
    high_time: Integers,
    union: Flags,
) -> None:
    """Each day's lowest and highest record, when the highest first came, and all its records' flags.

    A day with neither records nor cover is MISSING.
    """
    i = np.searchsorted(time, start)
    for day in range(low.size):
        least, most, when, end = math.inf, -math.inf, 0, start + (day + 1) * DAY
        bits = 0 if covered[day] > 0.0 or (i < time.size and time[i] < end) else MISSING
        while i < time.size and time[i] < end:
            q = discharge[i]
            least = q if q < least else least
            when = time[i] if q > most else when
            most = q if q > most else most
            bits |= flags[i]
            i += 1
        low[day], high[day], high_time[day], union[day] = least, most, when, bits
