"""The rules for gaps in a record: which rows a mean is drawn across, and where rows are absent."""

from typing import cast

import numpy as np

from stageflow._arrays import Flags, Integers
from stageflow._flags import BRIDGED, EXCLUDED, IMPLAUSIBLE, MISSING, NO_CONTROL
from stageflow._jit import inline, kernel, subroutine

UNREAD = MISSING | IMPLAUSIBLE | EXCLUDED  # rows whose stage says nothing of the river
_LONGER = 3  # an interval has lost rows if it is over this many times as long as those around it
_AROUND = 24  # how many intervals on each side it is compared with, as far away as twice `max_gap`


# Directions along the record. As NumPy integers, they spare Numba compiling a subroutine for each literal.
BACK, FORTH = cast(int, np.int64(-1)), cast(int, np.int64(1))


def margin(max_gap: int) -> int:
    """How far beyond a day its mean depends on the record.

    The line may cross one gap beyond the day's end, and that gap is compared with the intervals around it.
    """
    return 3 * max_gap


@inline
def is_bridged(flags: int) -> bool:
    """Whether a mean is drawn across a record with those flags.

    A record that has a usable stage but no discharge is never bridged, since it is often a flood's peak.
    """
    return flags & UNREAD != 0 and flags & NO_CONTROL == 0


def with_absences(time: Integers, flags: Flags, max_gap: int) -> Flags:
    """The flags, with BRIDGED on each row that ends an interval that has lost rows or exceeds `max_gap`."""
    shortest, longest = _range_of_steps(time)
    if longest <= min(_LONGER * shortest, max_gap):
        return flags
    marked = flags.copy()
    _mark_absences(time, _LONGER * shortest, max_gap, marked)
    return marked


def step_beyond(time: Integers, max_gap: int) -> int | None:
    """The record's median step if that exceeds `max_gap`, which leaves most days with no mean; else None."""
    if time.size < 3 or time[-1] - time[0] <= max_gap * (time.size // 2):
        return None
    step = int(np.median(np.diff(time)))
    return step if step > max_gap else None


@kernel
def _range_of_steps(time: Integers) -> tuple[int, int]:
    shortest, longest = 1 << 60, 0
    for i in range(time.size - 1):
        step = time[i + 1] - time[i]
        shortest, longest = min(shortest, step), max(longest, step)
    return shortest, longest


@subroutine
def _stands_out(time: Integers, edge: int, direction: int, length: int, max_gap: int) -> int:
    """Whether `length` is over three times the intervals on one side of it: 1 or 0, or -1 if there are none.

    One of those intervals is allowed to be long too, or a quarter of them if the logger keeps a steady step.
    Otherwise gaps that lie close together would hide each other. The long intervals of a logger that writes
    at irregular times seldom pass on both sides.
    """
    count = alike = steady = previous = 0
    row = edge + direction
    while count < _AROUND and 0 <= row < time.size and abs(time[row] - time[edge]) <= 2 * max_gap:
        step = abs(time[row] - time[row - direction])
        if step <= max_gap:
            alike += _LONGER * step >= length
            steady += 10 * abs(step - previous) <= step
            count, previous = count + 1, step
        if 4 * alike > _AROUND:
            return 0
        row += direction
    if not count:
        return -1
    return 1 if alike <= min(1, count // 3) or (4 * alike <= count and 2 * steady >= count) else 0


@kernel
def _mark_absences(time: Integers, usual: int, max_gap: int, flags: Flags) -> None:
    for row in range(1, time.size):
        length = time[row] - time[row - 1]
        if length > max_gap:
            flags[row] |= BRIDGED
        elif length > usual:
            before = _stands_out(time, row - 1, BACK, length, max_gap)
            after = _stands_out(time, row, FORTH, length, max_gap) if before else 0
            if before and after and max(before, after) > 0:
                flags[row] |= BRIDGED
