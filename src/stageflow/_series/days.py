"""Integrating a rated record over water days.

The trapezoidal rule is a weighted sum of the records. A record's weight in a day is the area, within that
day, of a triangle that is 1 at the record and 0 at its neighbours. The same weights carry the uncertainty.
"""

import math

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Flags, Floats, Integers, Singles, frozen
from stageflow._controls.terms import PARTS
from stageflow._distinct import Indexes
from stageflow._flags import ABOVE_LIMIT, BRIDGED, ESTIMATED, INCOMPLETE, MISSING, NO_SOLUTION
from stageflow._jit import kernel, subroutine
from stageflow._register.station import Station
from stageflow._series.gaps import BACK, FORTH, UNREAD, is_bridged, with_absences
from stageflow._series.rated import Rated
from stageflow._series.totals import OF_THE_EDIT, SYSTEMATIC, Totals
from stageflow._time import DAY, SECOND, micros

# The `sums` array has a row for each day: a control's systematic parts, then the covered time, the volume,
# and the two random variances.
_OF_A_CONTROL, _COMMON = len(PARTS) - 1, 4
_EACH_ITS_OWN = np.empty(0, np.uint32)
_MAGNITUDE, _INFINITY = 2**63 - 1, 0x7FF << 52  # as the bits of a double


def day_of(station: Station, time: int) -> int:
    """The water day that holds a time, in days since 1970."""
    return (time - station.day_origin) // DAY


def daily_totals(
    station: Station, rated: Rated, days: range, goes_on: tuple[bool, bool] = (False, False)
) -> Totals:
    """The totals of those days. `rated` must reach `gaps.margin` beyond them, if there are readings there.

    `goes_on` says whether the station has records before all those of `rated`, and after them.
    """
    count, start, max_gap = len(days), station.day_origin + days.start * DAY, micros(station.max_gap)
    time, discharge = frozen(rated.readings.time), rated.flow.discharge
    flags = with_absences(time, rated.flow.flags, max_gap)
    firsts = np.empty(count + 1, np.int64)  # each day's first row
    _first_rows(time, start, firsts)
    index = _EACH_ITS_OWN if rated.index is None else rated.index
    common = np.zeros((_COMMON, count))
    rows, times, parts = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty((0, SYSTEMATIC))]

    def add(span: slice, errors: Singles, of_control: bool) -> None:
        earliest, latest = int(time[span.start]), int(time[span.stop - 1])
        first = max((earliest - max_gap - start) // DAY, 0)
        last = min((latest + max_gap - start) // DAY + 1, count)
        if first >= last:
            return
        sums, own = np.empty((last - first, _OF_A_CONTROL + _COMMON)), np.zeros((last - first, SYSTEMATIC))
        within, opens = (span.start, span.stop), start + first * DAY
        _integrate(time, discharge, flags, errors, index, within, firsts[first:], opens, max_gap, sums)
        if of_control:
            common[:, first:last] += sums[:, _OF_A_CONTROL:].T
            own[:, :_OF_A_CONTROL] = sums[:, :_OF_A_CONTROL]
        else:
            own[:, OF_THE_EDIT] = sums[:, 0]
        rows.append(np.arange(first, last))
        times.append(np.minimum(np.maximum(start + rows[-1] * DAY, earliest), latest))
        parts.append(own)

    for span in rated.spans:
        add(span, rated.parts, of_control=True)
    if rated.estimates:
        errors = np.zeros(rated.parts.shape, np.float32)
        for span, error in rated.estimates:
            errors[0, span] = error
            add(span, errors, of_control=False)

    covered, volume, random, random_share = common
    low, high, estimated, opening, closing = np.empty((5, count))
    peak, union = np.empty(count, np.int64), np.empty(count, np.uint32)
    _extremes(discharge.view(np.int64), flags, firsts, low.view(np.int64), high.view(np.int64), peak, union)
    high[np.isinf(low)] = -math.inf
    cut_short = np.empty(count, np.bool_)
    _connections(
        time, discharge, flags, firsts, start, max_gap, goes_on, estimated, opening, closing, cut_short, union
    )
    if cut_short.any():
        wholly_set_aside = (covered == 0) & np.isinf(low) & (union & UNREAD != 0)  # its flags say why
        union[cut_short & ~wholly_set_aside] |= MISSING
    return Totals(
        date=np.arange(days.start, days.stop),
        covered=np.round(covered, 6),
        estimated=estimated,
        volume=volume,
        low=low,
        high=high,
        high_time=time[peak],
        high_flags=rated.flow.flags[peak],
        opening=opening,
        closing=closing,
        flags=union,
        random=random,
        random_share=random_share,
        part_row=np.concatenate(rows),
        part_time=np.concatenate(times),
        part_sums=np.concatenate(parts),
    )


@kernel
def _first_rows(time: Integers, start: int, firsts: Integers) -> None:
    """The first row from the start of each day on. Most days have as many rows as the day before."""
    row = rows = 0
    for day in range(firsts.size):
        opens, low, high = start + day * DAY, row, time.size
        if 0 < row + rows < high and time[row + rows - 1] < opens <= time[row + rows]:
            low = high = row + rows
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if time[middle] < opens else (low, middle)
        firsts[day], rows, row = low, low - row, low


@subroutine
def _neighbour(time: Integers, flags: Flags, row: int, step: int, limit: int) -> int:
    """The nearest row on one side that is not bridged, or else the first past `limit`."""
    other = row + step
    while 0 <= other < time.size and is_bridged(flags[other]) and (limit - time[other]) * step > 0:
        other += step
    return other


@subroutine
def _side(
    time: Integers, discharge: Floats, flags: Flags, row: int, step: int, max_gap: int, opens: int
) -> tuple[float, float]:
    """The area of one side of a record's triangle: within the day from `opens`, and in all."""
    other = _neighbour(time, flags, row, step, time[row] + step * max_gap)
    if not 0 <= other < time.size or math.isnan(discharge[other]) or abs(time[other] - time[row]) > max_gap:
        return 0.0, 0.0
    foot, peak = time[other], time[row]
    near, far = min(max(foot, opens), opens + DAY), min(max(peak, opens), opens + DAY)
    return abs(far - near) * (0.5 * ((near - foot) + (far - foot)) / (peak - foot)), 0.5 * abs(peak - foot)


@kernel
def _integrate(
    time: Integers,
    discharge: Floats,
    flags: Flags,
    parts: Singles,
    index: Indexes,
    within: tuple[int, int],
    firsts: Integers,
    start: int,
    max_gap: int,
    sums: Floats,
) -> None:
    """Sum the records `within` two rows over each day from `start`."""
    first, last = within
    for day in range(len(sums)):
        opens, begin, end = start + day * DAY, firsts[day], firsts[day + 1]
        earlier = _neighbour(time, flags, begin, BACK, opens - max_gap)
        later = _neighbour(time, flags, end - 1, FORTH, opens + DAY + max_gap)
        coefficient = size = second_size = zero = second_zero = covered = volume = random = share = 0.0
        for row in range(max(earlier, first), min(later + 1, last)):
            i, before, after = np.uint64(row), np.uint64(row - 1), np.uint64(row + 1)  # none wraps around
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
                left = _side(time, discharge, flags, row, BACK, max_gap, opens)
                right = _side(time, discharge, flags, row, FORTH, max_gap, opens)
                weight, whole = left[0] + right[0], left[1] + right[1]
                if weight == 0.0:
                    continue
            i = np.uint64(index[i]) if index.size else i
            coefficient += weight * parts[0, i]
            size += weight * parts[1, i]
            second_size += weight * parts[2, i]
            zero += weight * parts[3, i]
            second_zero += weight * parts[4, i]
            scatter = weight * (np.float64(parts[5, i]) * np.float64(parts[5, i]))
            covered, volume = covered + weight, volume + weight * q
            random, share = random + weight * scatter, share + whole * scatter
        totals = (coefficient, size, second_size, zero, second_zero, covered, volume, random / SECOND)
        for column in range(len(totals)):
            sums[day, column] = totals[column] / SECOND
        sums[day, len(totals)] = share / SECOND / SECOND


@kernel
def _extremes(
    discharge: Integers,
    flags: Flags,
    firsts: Integers,
    low: Integers,
    high: Integers,
    peak: Integers,
    union: Flags,
) -> None:
    """Each day's lowest and highest record, the row in which the highest first came, and their flags.

    Discharges are never negative, so they are compared by their bits, which vectorises. NaN is over infinity.
    """
    for day in range(low.size):
        begin, end = np.uint64(firsts[day]), np.uint64(firsts[day + 1])
        least, most, bits, unrated = _INFINITY, 0, 0, 0
        for row in range(begin, end):
            q = discharge[row] & _MAGNITUDE
            least, most = min(least, q), max(most, q if q <= _INFINITY else 0)
            bits, unrated = bits | flags[row], unrated | (flags[row] if q > _INFINITY else 0)
        peak[day] = 0
        for row in range(begin, end):
            if discharge[row] & _MAGNITUDE == most:
                peak[day] = row
                break
        low[day], high[day] = least, most
        union[day] = bits | (INCOMPLETE if unrated & (ABOVE_LIMIT | NO_SOLUTION) else 0)


@kernel
def _connections(
    time: Integers,
    discharge: Floats,
    flags: Flags,
    firsts: Integers,
    start: int,
    max_gap: int,
    goes_on: tuple[bool, bool],
    estimated: Floats,
    opening: Floats,
    closing: Floats,
    cut_short: NDArray[np.bool_],
    union: Flags,
) -> None:
    """What follows from the lines drawn between records, for each day.

    That is the seconds that were bridged or estimated, the discharge at the day's two ends, whether a gap
    beyond `max_gap` reaches into it, and the flags of records outside it that have weight in it. A day with
    neither records nor cover is MISSING.
    """
    for day in range(union.size):
        opens, closes, begin, end = start + day * DAY, start + (day + 1) * DAY, firsts[day], firsts[day + 1]
        row = max(_neighbour(time, flags, begin, BACK, opens - max_gap), 0)
        later = min(_neighbour(time, flags, end - 1, FORTH, closes + max_gap), time.size - 1)
        plain = not union[day] & (UNREAD | BRIDGED | ESTIMATED)
        bits, previous, absent, unmeasured, used = union[day] & ~BRIDGED, -1, 0, 0.0, begin < end
        opening[day], closing[day], broken = math.nan, math.nan, False
        while row <= later:
            absent |= flags[row] & BRIDGED
            if not is_bridged(flags[row]):
                since, until = max(time[previous], opens), min(time[row], closes)
                length, rise = time[row] - time[previous], discharge[row] - discharge[previous]
                joined = previous >= 0 and since < until and length <= max_gap
                if joined and math.isnan(rise):  # the unrated record may belong to the next day, or the last
                    bits |= flags[previous if math.isnan(discharge[previous]) else row] & ~BRIDGED
                elif joined:
                    bits, used = bits | (flags[previous] | flags[row]) & ~BRIDGED | absent, True
                    near, far = (since - time[previous]) / length, (until - time[previous]) / length
                    share = 1.0 - 0.5 * (near + far) if flags[previous] & ESTIMATED else 0.0
                    share += 0.5 * (near + far) if flags[row] & ESTIMATED else 0.0
                    unmeasured += (until - since) * (1.0 if absent or row - previous > 1 else share)
                    opening[day] = discharge[previous] + near * rise if since == opens else opening[day]
                    closing[day] = discharge[previous] + far * rise if until == closes else closing[day]
                if since < until and length > max_gap if previous >= 0 else time[row] > opens:
                    broken = broken or previous >= 0 or begin > 0 or goes_on[0]
                if plain and begin < row < end - 2:  # nothing more happens until the day's last records
                    row = end - 2
                previous, absent = row, 0
            row += 1
        cut_short[day] = broken or (time[previous] < closes and (end < time.size or goes_on[1]))
        estimated[day], union[day] = unmeasured / SECOND, bits if used else MISSING
