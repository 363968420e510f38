"""An empty cell never erases a reading of the same time in the same file.

Tables that join several sensors often give a time twice, once for each, and leave the other's cell empty.
"""

from collections import deque

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stageflow._readers.incoming import GAUGES, UNREADABLE, times_of
from stageflow._time import ALWAYS, FOREVER

EMPTY = "empty"  # a column that frames carry through the reader: true where the stage's cell was empty
_REMEMBERED = 1_000_000  # rows that are kept; of older rows, only the span is


def beside_a_reading(frame: pl.DataFrame, *others: pl.DataFrame) -> NDArray[np.bool_]:
    """Which rows have an empty stage, though their station has a reading then in this frame or the others."""
    if EMPTY not in frame.columns:
        return np.zeros(frame.height, np.bool_)
    rows = frame[EMPTY].fill_null(False).arg_true()
    found = np.zeros(frame.height, np.bool_)
    for other in (frame, *others):
        keys = [name for name in ("station", "time") if name in frame.columns and name in other.columns]
        readings = other.filter(pl.col("stage").is_finite()).select(keys)
        found[frame[rows].select(*keys, row=rows).join(readings, on=keys, how="semi")["row"].to_numpy()] = (
            True
        )
    return found


def without_spare_rows(frame: pl.DataFrame) -> pl.DataFrame:
    """The frame without the rows that are `beside_a_reading` and have no other gauge's reading either."""
    seconds = [pl.col(gauge).is_null() for gauge in GAUGES[1:] if gauge in frame.columns]
    return frame.filter(~pl.all_horizontal(pl.lit(pl.Series(beside_a_reading(frame))), *seconds))


class EmptyCells:
    """Takes a file's frames in order, and remembers their times."""

    def __init__(self) -> None:
        self._recent: deque[pl.DataFrame] = deque()
        self._rows = 0
        self._older = (FOREVER, ALWAYS)  # the span of the frames that are no longer kept

    def harmless(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The frame without its `EMPTY` column, changed so that no empty stage erases the file's reading."""
        if "stage" not in frame.columns:
            return frame
        if EMPTY in frame.columns:
            frame = self._spared(frame)
        self._recent.append(frame)
        self._rows += frame.height
        while self._rows > _REMEMBERED:
            times = times_of(self._recent.popleft())
            self._rows -= times.size
            self._older = times.min(initial=self._older[0]), times.max(initial=self._older[1])
        return frame

    def _spared(self, frame: pl.DataFrame) -> pl.DataFrame:
        times, empty = times_of(frame), frame[EMPTY].fill_null(False).to_numpy()
        start, end = times[empty].min(initial=FOREVER), times[empty].max(initial=ALWAYS)
        near = [it for it in self._recent if ((start <= times_of(it)) & (times_of(it) <= end)).any()]
        if not near and (times[1:] > times[:-1]).all():
            spare = np.zeros_like(empty)
        else:
            spare = beside_a_reading(frame, *near)
        # There may have been a reading among the rows that are forgotten, and `UNREADABLE` replaces none.
        unsure = empty & (self._older[0] <= times) & (times <= self._older[1])
        unsure &= frame["stage"].is_not_null().to_numpy()
        frame = frame.drop(EMPTY)
        if unsure.any():
            frame = frame.with_columns(frame["stage"].set(pl.Series(unsure), UNREADABLE))
        if spare.any():
            stated = [name for name in ("stage", "quality") if name in frame.columns]
            frame = frame.with_columns(frame[name].set(pl.Series(spare), None) for name in stated)
        return frame
