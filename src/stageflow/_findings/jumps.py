"""The kernels of the search for faults. Each is given usable readings alone, so no stage is NaN.

A river's level changes smoothly, even in a flood, and a recession follows every rise. A jump is therefore
judged against the trend on both sides of it, and against how rough the record is there.
"""

import math

from stageflow._arrays import Floats, Integers
from stageflow._jit import inline, kernel, subroutine
from stageflow._time import SECOND

WIDEST_SPIKE = 8  # readings
_SIDE = 3  # intervals on each side, which give the trend
_AROUND = 12  # intervals on each side, which give the roughness
_FLASH_FLOOD = 3 * 3600 * SECOND  # a flood can come and go between readings that are further apart than this

# How many times each of these a jump must exceed, beyond the least size that counts.
_OVER_ROUGHNESS = 3.0
_OVER_MISFIT = 1.5  # how badly the record on one side of a spike meets that on the other
_OVER_RECESSION = 12.0
_OVER_NEIGHBOURS = 2.3  # how far the intervals next to a step are from the trend
_STEP_OVER_SPIKE = 4 / 3  # in the least size that counts: a spike has two jumps to show, and a step only one


@inline
def _slope(time: Integers, stage: Floats, row: int) -> float:
    """Of the interval that ends at the row."""
    return float((stage[row] - stage[row - 1]) / (time[row] - time[row - 1]))


@subroutine
def _trend(time: Integers, stage: Floats, row: int) -> float:
    """The median slope of three intervals, of which the first ends at the row."""
    a, b, c = _slope(time, stage, row), _slope(time, stage, row + 1), _slope(time, stage, row + 2)
    return max(min(a, b), min(max(a, b), c))


@subroutine
def _is_smooth(time: Integers, stage: Floats, before: int, after: int, limit: float) -> bool:
    """Whether the slope changes by less than `limit` at two thirds of the readings around a jump.

    `before` and `after` are the readings on either side of the jump. Another fault nearby does not hide it.
    """
    count = rough = 0
    for row in range(max(before - _AROUND, 1), min(after + _AROUND + 1, time.size - 1)):
        if row < before or row > after:
            count += 1
            rough += abs(_slope(time, stage, row + 1) - _slope(time, stage, row)) > limit
    return 3 * rough <= count


@subroutine
def _spike(time: Integers, stage: Floats, before: int, after: int, least: float) -> float:
    """How far the readings between these two stand off the line that joins them; 0 if they are no spike."""
    length, rise = time[after] - time[before], stage[after] - stage[before]
    lowest, highest = math.inf, -math.inf
    for row in range(before + 1, after):
        off = stage[row] - stage[before] - rise * (time[row] - time[before]) / length
        lowest, highest = min(lowest, off), max(highest, off)
    smallest, size = (lowest, highest) if lowest > 0 else (-highest, lowest)
    if smallest < least or (after - before > 3 and smallest < 0.6 * abs(size)):
        return 0.0
    interval = length / (after - before)
    earlier, later = _trend(time, stage, before - _SIDE + 1), _trend(time, stage, after + 1)
    misfit = max(abs(rise - (earlier + later) / 2 * length), abs(later - earlier) * interval)
    caution = 4.0 if size > 0 and interval > _FLASH_FLOOD / 2 else 1.0
    margin = (smallest - least) / caution
    if margin < _OVER_MISFIT * misfit:
        return 0.0
    # After a flash flood the river is higher than it was, and is falling faster, by more than its roughness.
    recession = min(rise - earlier * length, (earlier - _slope(time, stage, after + 1)) * length)
    if 0 < size < caution * _OVER_RECESSION * recession and _is_smooth(
        time, stage, before, after, recession / length
    ):
        return 0.0
    return size if _is_smooth(time, stage, before, after, margin / interval / _OVER_ROUGHNESS) else 0.0


@subroutine
def _step(time: Integers, stage: Floats, row: int, least: float) -> float:
    """How far the record steps between the row before and this one, or 0 if the river could have done it."""
    interval = time[row] - time[row - 1]
    trend = (_slope(time, stage, row - 1) + _slope(time, stage, row + 1)) / 2
    size = float(stage[row] - stage[row - 1] - trend * interval)
    margin = abs(size) - _STEP_OVER_SPIKE * least
    if margin < 0 or abs(size) < abs(trend) * interval or (size > 0 and interval > 2 * _FLASH_FLOOD):
        return 0.0
    for near in range(row - _SIDE, row + _SIDE + 1):
        # The trend may bend steadily, so a further interval is allowed to differ more.
        allowed = margin / _OVER_NEIGHBOURS * (1 + abs(near - row)) / 2
        if near != row and abs(_slope(time, stage, near) - trend) * interval > allowed:
            return 0.0
    # Readings that are missing could hide a rise, which grows with the square of their number.
    usual = max(time[row - 1] - time[row - 2], time[row + 1] - time[row])
    limit = margin / interval / _OVER_ROUGHNESS / max(interval / usual, 1.0)
    return size if _is_smooth(time, stage, row - 1, row, limit) else 0.0


@kernel
def find_jumps(
    time: Integers, stage: Floats, longest: int, least: float, rows: Integers, widths: Integers, sizes: Floats
) -> int:
    """Fill in the first row, the width in readings and the size of each spike, and return how many there are.

    A step is listed with a width of 0. No jump is under `least`, or spans an interval over `longest`.
    """
    count, resume = 0, 0
    for row in range(_SIDE + 1, time.size - _SIDE - 1):
        change = stage[row] - stage[row - 1]
        bend = change - (stage[row - 1] - stage[row - 2])
        if max(abs(change), abs(bend)) < least or row < resume or time[row] - time[row - 1] > longest:
            continue
        size, width = 0.0, 0
        for after in range(row + 1, min(row + WIDEST_SPIKE + 1, time.size - _SIDE)):
            if time[after] - time[after - 1] > longest:
                break
            size = _spike(time, stage, row - 1, after, least)
            if size != 0.0:
                width = after - row
                break
        if size == 0.0 and row + WIDEST_SPIKE < time.size:  # until then it may prove to be a spike
            size = _step(time, stage, row, least)
        if size != 0.0:
            rows[count], widths[count], sizes[count] = row, width, size
            count, resume = count + 1, row + width + 1
    return count


@kernel
def find_level_runs(
    time: Integers, stage: Floats, longest: int, shortest: int, firsts: Integers, lasts: Integers
) -> int:
    """Fill in the first and last rows of each run of equal readings that lasts `shortest`, and count them."""
    count = first = 0
    for row in range(1, time.size + 1):
        if row == time.size or stage[row] != stage[first] or time[row] - time[row - 1] > longest:
            if time[row - 1] - time[first] >= shortest:
                firsts[count], lasts[count] = first, row - 1
                count += 1
            first = row
    return count


@kernel
def last_within(stage: Floats, row: int, direction: int, band: float) -> int:
    """The furthest row, back (-1) or on (1), up to which the stage stays within `band` of this row's."""
    end = row
    while 0 <= end + direction < stage.size and abs(stage[end + direction] - stage[row]) <= band:
        end += direction
    return end
