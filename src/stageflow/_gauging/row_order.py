"""The rows of each gauging in order: by channel, across the river, and from the surface down."""

from stageflow._arrays import Floats, Integers
from stageflow._jit import inline, kernel

KEYS = ("channel", "distance", "point")


@inline
def _precedes(keys: Floats, row: int, other: int) -> bool:
    """A row with no point comes first in its vertical."""
    for key in range(len(keys)):
        mine, theirs = keys[key, row], keys[key, other]
        if mine != theirs:
            return bool(theirs == theirs and not mine > theirs)
    return False


@kernel
def order_rows(keys: Floats, starts: Integers, order: Integers) -> bool:
    """Write the rows of the gaugings that begin at `starts` to `order`. Returns whether any moved.

    `keys` has a row for each of `KEYS` that is given. This is Shell's sort, which is quick on rows that are
    nearly in order, so a gauging that was made from the far bank is turned round first.
    """
    moved = False
    for index in range(len(starts) - 1):
        first, end = starts[index], starts[index + 1]
        backwards = _precedes(keys, end - 1, first)
        moved |= backwards
        for position in range(first, end):
            order[position] = first + end - 1 - position if backwards else position
        gap = 1
        while gap < (end - first) // 100:
            gap = 3 * gap + 1
        while gap:
            for start in range(first + gap, end):
                position, row = start, order[start]
                while position - gap >= first and _precedes(keys, row, order[position - gap]):
                    order[position] = order[position - gap]
                    position, moved = position - gap, True
                order[position] = row
            gap //= 3
    return moved
