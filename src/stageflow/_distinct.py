"""The distinct values of a column. Stage is quantised, so a year of it has only some hundreds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Integers, frozen
from stageflow._jit import kernel

Indexes = NDArray[np.uint32]
NO_ROWS = np.empty(0, np.int64)
_SMALL = 1 << 13  # entries, whose hash table stays in the processor's cache


def indexed(values: NDArray[Any], most: int, absent_rows: Integers = NO_ROWS) -> tuple[Indexes, Integers]:
    """For each row that is not absent, the number of its value; and the row in which each first comes.

    Values are the same if their bits are. There are no first rows if there would be more than `most`.
    """
    bits, indexes = (
        frozen(values.view(f"u{values.itemsize}")),
        np.empty(values.size - absent_rows.size, np.uint32),
    )
    for room in [_SMALL, most] if most > 4 * _SMALL else [most]:
        distinct, first_rows, order = (
            np.empty(room, bits.dtype),
            np.empty(room, np.int64),
            room.bit_length() + 1,
        )
        slots = np.empty(1 << order, np.uint32)
        if entries := _enumerate(bits, absent_rows, slots, 64 - order, distinct, first_rows, indexes):
            break
    return indexes, first_rows[:entries]


@kernel
def _enumerate(
    bits: NDArray[Any],
    absent_rows: Integers,
    slots: Indexes,
    shift: int,
    distinct: NDArray[Any],
    first_rows: Integers,
    indexes: Indexes,
) -> int:
    """Index each value by its first appearance. Returns how many are distinct, or 0 if they are too many.

    `slots` is a hash table of each index plus one.
    """
    for slot in range(slots.size):
        slots[slot] = 0
    entries, start = 0, 0
    for skipped in range(absent_rows.size + 1):
        end = absent_rows[skipped] if skipped < absent_rows.size else bits.size
        for row in range(np.uint64(start), np.uint64(end)):
            value = bits[row]
            place = (np.uint64(value) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(shift)
            while slots[place] and distinct[np.uint32(slots[place] - 1)] != value:
                place = (place + np.uint64(1)) & np.uint64(slots.size - 1)
            if not slots[place]:
                if entries == distinct.size:
                    return 0
                distinct[entries], first_rows[entries] = value, row
                entries += 1
                slots[place] = entries
            indexes[row - np.uint64(skipped)] = slots[place] - 1
        start = end + 1
    return entries
