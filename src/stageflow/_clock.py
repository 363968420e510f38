"""Wall-clock times to UTC, through both clock-change nights."""

import datetime as dt
import functools
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from stageflow import _time
from stageflow._arrays import Integers
from stageflow._errors import DataError
from stageflow._time import DAY, SECOND, micros, moment

_FIXED_OFFSET = "If the logger keeps one offset all year, give that offset as the time zone, such as +00:00."


class ClockError(DataError):
    """A wall-clock time that has no single instant. `row` is its index in the array."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


def to_utc(wall: Integers, zone: str) -> Integers:
    """UTC microseconds for one station's wall-clock microseconds, given in file order.

    Row order, rising or falling, settles the hour that is repeated when the clocks go back.
    """
    if (offset := _time.fixed_offset(zone)) is not None:
        return wall - micros(offset)
    if not wall.size:
        return wall.copy()
    offsets, opens, closes = _periods(wall, zone)
    period = np.searchsorted(opens, wall, side="right") - 1
    utc: Integers = wall - offsets[period]
    doubtful = np.flatnonzero(wall < closes[period])
    breaks = (np.diff(doubtful) > 1) | (np.diff(period[doubtful]) != 0)
    for rows in np.split(doubtful, np.flatnonzero(breaks) + 1) if doubtful.size else ():
        row = int(rows[0])
        setback = int(offsets[period[row] - 1] - offsets[period[row]])
        if setback < 0:
            problem = f"does not exist in {zone}: the clocks went forward past it."
            raise ClockError(f"{_shown(wall[row])} {problem} {_FIXED_OFFSET}", row)
        early = _first_pass(wall, utc, rows, setback)
        if early is None:
            problem = f"occurs twice in {zone}, and the order of the rows does not show which is meant."
            remedy = f"{_FIXED_OFFSET} Otherwise write each time with its offset."
            raise ClockError(f"{_shown(wall[row])} {problem} {remedy}", row)
        utc[early] -= setback
    return utc


def files_to_utc(wall: Integers, zone: str, ends: Integers) -> Integers:
    """`to_utc` for the rows of several files laid end to end, where each file ends at a row in `ends`.

    Each file's own order settles its repeated hour. Only the files near a clock change are converted apart.
    """
    edges = np.unique([0, *np.clip(ends, 0, wall.size), wall.size])
    if edges.size <= 2:
        return to_utc(wall, zone)
    after = np.unique(np.searchsorted(edges, np.flatnonzero(near_change(wall, zone)), side="right"))
    parts = []
    for start, end in pairwise(np.unique([0, *edges[after - 1], *edges[after], wall.size]).tolist()):
        try:
            parts.append(to_utc(wall[start:end], zone))
        except ClockError as problem:
            raise ClockError(str(problem), start + problem.row) from None
    return np.concatenate(parts)


def near_change(wall: Integers, zone: str) -> NDArray[np.bool_]:
    """The rows within six hours of a clock change, which a reader in pieces must convert together."""
    if _time.fixed_offset(zone) is not None or not wall.size:
        return np.zeros(wall.size, np.bool_)
    _, opens, closes = _periods(wall, zone)
    period = np.searchsorted(opens, wall + DAY // 4, side="right") - 1
    return np.asarray(wall - DAY // 4 < closes[period])


def _shown(wall: int) -> str:
    return moment(wall).replace(tzinfo=None).isoformat(" ")


def _first_pass(wall: Integers, utc: Integers, rows: Integers, setback: int) -> Integers | None:
    """Those of a run of rows in the repeated hour that came before the change; None if that is not shown."""
    around = np.arange(max(rows[0] - 2, 0), min(rows[-1] + 3, wall.size))
    outside = around[(around < rows[0]) | (around > rows[-1])]
    trend = np.sign((wall[outside] - wall[rows[0]]) * (outside - rows[0])).sum()
    trend = trend or np.sign(np.diff(wall[rows])).sum()
    if trend < 0:
        rows, around = rows[::-1], around[::-1]
    steps = np.diff(wall[rows])
    turns = np.flatnonzero(steps < 0) if (steps < 0).any() else np.flatnonzero(steps == 0)
    if turns.size:
        return rows[: turns[0] + 1] if turns.size == 1 and trend else None
    # The clock is never seen to go back, as when a file ends in the hour. An unbroken interval still tells.
    if outside.size and around.size > 2:
        uneven = np.diff(utc[around])
        jumps = np.flatnonzero(uneven == uneven.max())
        for early in (rows[:0], rows, rows[np.isin(rows, around[: jumps[0] + 1])]):
            if np.ptp(np.diff(utc[around] - setback * np.isin(around, early))) == 0:
                return early
    return None


def _periods(wall: Integers, zone: str) -> tuple[Integers, Integers, Integers]:
    """Each offset in force, and the wall times between which the change to it skips or repeats."""
    ends = np.array([wall.min() - 2 * DAY, wall.max() + 2 * DAY], "datetime64[us]")
    first, last = np.clip(ends.astype("datetime64[Y]").astype(np.int64) + 1970, 1800, 2400).tolist()
    start = _offset(_time.zone(zone), _new_year(first))
    changes = [change for year in range(first, last + 1) for change in _changes(zone, year)]
    instants, offsets = np.array([(_time.ALWAYS, start), *changes], np.int64).T
    before = np.concatenate([offsets[:1], offsets[:-1]])
    return offsets, instants + np.minimum(before, offsets), instants + np.maximum(before, offsets)


def _new_year(year: int) -> int:
    return micros(dt.datetime(year, 1, 1, tzinfo=dt.UTC))


def _offset(zone: dt.tzinfo, instant: int) -> int:
    return micros(moment(instant).astimezone(zone).utcoffset() or dt.timedelta(0))


@functools.cache
def _changes(name: str, year: int) -> tuple[tuple[int, int], ...]:
    """The instant and new offset of each change in a year. Python's zone data is the only source of rules."""
    zone, found = _time.zone(name), []
    offset = _offset(zone, _new_year(year))
    for low in range(_new_year(year), _new_year(year + 1), DAY):
        high = low + DAY
        if (after := _offset(zone, high)) != offset:
            while high - low > SECOND:
                middle = (low + high) // (2 * SECOND) * SECOND
                low, high = (middle, high) if _offset(zone, middle) == offset else (low, middle)
            found.append((high, after))
            offset = after
    return tuple(found)
