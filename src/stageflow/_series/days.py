"""Integrating a rated record over water days, or over steps of any other length.

The trapezoidal rule is a weighted sum of the records. A record's weight in a day is the area, within that
day, of a triangle that is 1 at the record and 0 at its neighbours. The same weights carry the uncertainty.

A record in the last microsecond of a day closes that day, so that the next record has no weight in it. That
is how an edit of daily means gives each day exactly its own value.

The kernels speak of days, but they are given the `length` of a day, and work for any.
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
_NO_INDEX = np.empty(0, np.uint32)  # each record has its own column of uncertainty parts
_MAGNITUDE, _INFINITY = 2**63 - 1, 0x7FF << 52  # as the bits of a double


def day_of(station: Station, time: int) -> int:
    """The water day that holds a time, in days since 1970."""
    return (time - station.day_origin) // DAY


def daily_totals(
    station: Station,
    rated: Rated,
    days: range,
    goes_on: tuple[bool, bool] = (False, False),
    length: int = DAY,
) -> Totals:
    """The totals of those days. `rated` must reach `gaps.margin` beyond them, if there are readings there.

    `goes_on` says whether the station has earlier records than those of `rated`, and whether it has later
    ones. With another `length`, `days` are steps of that length, counted from the first water day of 1970.
    """
    count, start, max_gap = len(days), station.day_origin + days.start * length, micros(station.max_gap)
    time, discharge = frozen(rated.readings.time), rated.flow.discharge
    flags = with_absences(time, rated.flow.flags, max_gap)
    firsts = np.empty(count + 1, np.int64)  # each day's first row
    _first_rows(time, start, length, firsts)
    index = _NO_INDEX if rated.index is None else rated.index
    common = np.zeros((_COMMON, count))
    rows, times, parts = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty((0, SYSTEMATIC))]

    def add(span: slice, errors: Singles, of_control: bool) -> None:
        """Integrate the rows of one control's period, or the errors of one edit's estimate."""
        earliest, latest = int(time[span.start]), int(time[span.stop - 1])
        first = max((earliest - max_gap - start) // length, 0)
        last = min((latest + max_gap - start) // length + 1, count)
        if first >= last:
            return
        sums, own = np.empty((last - first, _OF_A_CONTROL + _COMMON)), np.zeros((last - first, SYSTEMATIC))
        within, opens = (span.start, span.stop), start + first * length
        _integrate(
            time, discharge, flags, errors, index, within, firsts[first:], opens, length, max_gap, sums
        )
        if of_control:
            common[:, first:last] += sums[:, _OF_A_CONTROL:].T
            own[:, :_OF_A_CONTROL] = sums[:, :_OF_A_CONTROL]
        else:
            own[:, OF_THE_EDIT] = sums[:, 0]
        rows.append(np.arange(first, last))
        times.append(np.minimum(np.maximum(start + rows[-1] * length, earliest), latest))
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
    results = estimated, opening, closing, cut_short, union
    _connections(time, discharge, flags, firsts, start, length, max_gap, goes_on, *results)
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
def _first_rows(time: Integers, start: int, length: int, firsts: Integers) -> None:
    """The first row at or after the start of each day.

    Most days have as many rows as the day before, so that guess is tried before a binary search.
    """
    row = rows = 0
    for day in range(firsts.size):
        opens, low, high = start + day * length, row, time.size
        if 0 < row + rows < high and time[row + rows - 1] < opens <= time[row + rows]:
            low = high = row + rows
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if time[middle] < opens else (low, middle)
        firsts[day], rows, row = low, low - row, low


@subroutine
def _neighbour(time: Integers, flags: Flags, row: int, step: int, limit: int) -> int:
    """The nearest row on one side that is not bridged. The search ends at the first row past `limit`."""
    other = row + step
    while 0 <= other < time.size and is_bridged(flags[other]) and (limit - time[other]) * step > 0:
        other += step
    return other


@subroutine
def _side(
    time: Integers,
    discharge: Floats,
    flags: Flags,
    row: int,
    step: int,
    max_gap: int,
    opens: int,
    closes: int,
) -> tuple[float, float]:
    """The area of one side of a record's triangle: the part from `opens` to `closes`, and the whole."""
    if step > 0 and time[row] == closes - 1:
        return 1.0, 1.0
    other = _neighbour(time, flags, row, step, time[row] + step * max_gap)
    if not 0 <= other < time.size or math.isnan(discharge[other]) or abs(time[other] - time[row]) > max_gap:
        return 0.0, 0.0
    foot, peak = time[other], time[row]
    if step < 0 and foot == closes - 1:
        return 0.0, 0.0
    near, far = min(max(foot, opens), closes), min(max(peak, opens), closes)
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
    length: int,
    max_gap: int,
    sums: Floats,
) -> None:
    """Fill `sums` for each day from `start`, with the records from row `within[0]` up to `within[1]`."""
    first, last = within
    for day in range(len(sums)):
        opens, closes = start + day * length, start + (day + 1) * length
        begin, end = firsts[day], firsts[day + 1]
        earlier = _neighbour(time, flags, begin, BACK, opens - max_gap)
        later = _neighbour(time, flags, end - 1, FORTH, closes + max_gap)
        coefficient = size = second_size = zero = second_zero = covered = volume = random = share = 0.0
        for row in range(max(earlier, first), min(later + 1, last)):
            # Unsigned, so that Numba need not check for negative indexes.
            i, before, after = np.uint64(row), np.uint64(row - 1), np.uint64(row + 1)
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
                left = _side(time, discharge, flags, row, BACK, max_gap, opens, closes)
                right = _side(time, discharge, flags, row, FORTH, max_gap, opens, closes)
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
    """Each day's lowest and highest record, the row in which the highest first came, and the day's flags.

    Discharges are never negative, so they are compared by their bits as integers, which vectorises. In that
    order NaN comes after infinity.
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
    length: int,
    max_gap: int,
    goes_on: tuple[bool, bool],
    estimated: Floats,
    opening: Floats,
    closing: Floats,
    cut_short: NDArray[np.bool_],
    union: Flags,
) -> None:
    """Follow the line from record to record through each day, and fill the last five arrays.

    They are the seconds that were bridged or estimated, the discharge at the day's start and at its end,
    whether a gap longer than `max_gap` reaches into the day, and the day's flags. `union` comes with the
    flags of the day's own records, and gains those of the records beyond its ends to which the line leads.
    A day with no records and no line is MISSING.
    """
    for day in range(union.size):
        opens, closes = start + day * length, start + (day + 1) * length
        begin, end = firsts[day], firsts[day + 1]
        row = max(_neighbour(time, flags, begin, BACK, opens - max_gap), 0)
        later = min(_neighbour(time, flags, end - 1, FORTH, closes + max_gap), time.size - 1)
        plain = not union[day] & (UNREAD | BRIDGED | ESTIMATED)
        bits, previous, absent, unmeasured, used = union[day] & ~BRIDGED, -1, 0, 0.0, begin < end
        opening[day], closing[day], broken = math.nan, math.nan, False
        while row <= later:
            absent |= flags[row] & BRIDGED
            if not is_bridged(flags[row]):
                since, until = max(time[previous], opens), min(time[row], closes)
                interval, rise = time[row] - time[previous], discharge[row] - discharge[previous]
                if previous < 0:
                    broken = time[row] > opens and (begin > 0 or goes_on[0])
                elif since < until and interval > max_gap:
                    broken = True
                elif since < until and math.isnan(rise):  # the unrated record may belong to another day
                    bits |= flags[previous if math.isnan(discharge[previous]) else row] & ~BRIDGED
                elif since < until:
                    bits, used = bits | (flags[previous] | flags[row]) & ~BRIDGED | absent, True
                    near, far = (since - time[previous]) / interval, (until - time[previous]) / interval
                    share = 1.0 - 0.5 * (near + far) if flags[previous] & ESTIMATED else 0.0
                    share += 0.5 * (near + far) if flags[row] & ESTIMATED else 0.0
                    unmeasured += (until - since) * (1.0 if absent or row - previous > 1 else share)
                    opening[day] = discharge[previous] + near * rise if since == opens else opening[day]
                    closing[day] = discharge[previous] + far * rise if until == closes else closing[day]
                if plain and begin < row < end - 2:  # nothing more happens until the day's last records
                    row = end - 2
                previous, absent = row, 0
                if time[row] == closes - 1:
                    unmeasured += 1.0 if flags[row] & ESTIMATED else 0.0
                    break
            row += 1
        cut_short[day] = broken or (time[previous] < closes - 1 and (end < time.size or goes_on[1]))
        estimated[day], union[day] = unmeasured / SECOND, bits if used else MISSING
