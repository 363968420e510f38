"""Finding each record's row in a table, for all the records of a block at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Floats
from stageflow._jit import kernel

Indexes = NDArray[np.uint32]


@kernel
def look_up(stage: Floats, starts: Floats, found: Indexes) -> None:
    """Each record's piece. All records take each step of the search together, so none waits on a branch."""
    for i in range(stage.size):
        found[i] = 0
    remaining = starts.size
    while remaining > 1:
        half = np.uint32(remaining >> 1)
        for i in range(stage.size):
            found[i] += half * np.uint32(starts[np.uint32(found[i] + half)] <= stage[i])
        remaining -= int(half)


@kernel
def _interpolate(level: Floats, found: Indexes, rows: Floats, out: Floats) -> None:
    first, last = rows[0, 0], rows[-1, 0]
    for i in range(level.size):
        held = min(level[i], last) if level[i] > first else first
        out[i] = rows[found[i], 2] * (held - rows[found[i], 0]) + rows[found[i], 1]


class LinearTable:
    """Rows of a rising level and a value: linear between the rows, and held beyond them."""

    def __init__(self, rows: Sequence[tuple[float, float]]) -> None:
        self._levels, values = np.array(rows, dtype=np.float64).T.copy()
        slopes = np.append(np.diff(values) / np.diff(self._levels), 0.0)
        self._rows = np.column_stack([self._levels, values, slopes])

    def fill(self, level: Floats, out: Floats) -> None:
        """A missing level gets the first row's value."""
        found = np.empty(level.size, np.uint32)
        look_up(level, self._levels, found)
        _interpolate(level, found, self._rows, out)

    def slope(self, level: Floats) -> Floats:
        """The rate at which the value changes with each level."""
        return np.append(0.0, self._rows[:, 2])[np.searchsorted(self._levels, level, side="right")]
