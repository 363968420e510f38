"""Finding the independent floods of a record, in one pass and in bounded memory.

The rule is that of the US Water Resources Council: two peaks are independent if they are five days apart,
plus the natural logarithm of the area in square miles, and the flow between falls under three quarters of
the smaller.
"""

import bisect
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from stageflow._flags import ABOVE_LIMIT, EXCLUDED, IMPLAUSIBLE, NO_SOLUTION
from stageflow._time import DAY

TROUGH = 0.75
_KM2_PER_SQUARE_MILE = 2.589988110336


class Flood(NamedTuple):
    """A peak. Floods sort by size."""

    discharge: float  # infinite if it was too high to rate
    stage: float  # zero if it was rated; it ranks the floods that were not
    time: int


def usual_separation(area_km2: float | None) -> int:
    """In microseconds. Five days where the area is small or unknown."""
    square_miles = max((area_km2 or 0.0) / _KM2_PER_SQUARE_MILE, 1.0)
    return round((5 + math.log(square_miles)) * DAY)


def independent_floods(records: Iterable[pl.DataFrame], separation: int) -> list[Flood]:
    """Largest first, from one station's `flow` table in order of time. Of two too close, the larger stays."""
    kept: list[Flood] = []
    times: list[int] = []
    for flood in sorted(_crests(_turning_points(records, separation)), key=_largest_first):
        at = bisect.bisect(times, flood.time)
        if all(abs(other - flood.time) >= separation for other in times[max(at - 1, 0) : at + 1]):
            times.insert(at, flood.time)
            kept.append(flood)
    return kept


def _largest_first(flood: Flood) -> tuple[float, float, int]:
    return -flood.discharge, -flood.stage, flood.time


def _turning_points(records: Iterable[pl.DataFrame], separation: int) -> Iterator[Flood]:
    """The records that can be a peak or a trough. A gap that could hide a whole recession counts as one."""
    flags = pl.col("flags")
    too_high = (flags & (ABOVE_LIMIT | NO_SOLUTION) != 0) & (flags & (IMPLAUSIBLE | EXCLUDED) == 0)
    last_time = None
    for frame in records:
        known = frame.select(
            pl.col("discharge").fill_null(pl.when(too_high).then(math.inf)),
            pl.when(pl.col("discharge").is_null()).then("stage").fill_null(0.0),
            pl.col("time").dt.epoch("us"),
        ).drop_nulls("discharge")
        if known.is_empty():
            continue
        discharge, time = known["discharge"].to_numpy(), known["time"].to_numpy()
        after_gap = np.diff(time, prepend=time[0] if last_time is None else last_time) > separation
        rises = discharge[1:] > discharge[:-1]
        wanted = np.r_[True, rises != np.r_[rises[1:], False]] | np.isinf(discharge)
        wanted |= after_gap | np.r_[after_gap[1:], True]
        for gap, row in zip(after_gap[wanted].tolist(), known.filter(wanted).iter_rows(), strict=True):
            if gap:
                yield Flood(0.0, 0.0, row[2])
            yield Flood(*row)
        last_time = time[-1]


def _crests(points: Iterable[Flood]) -> Iterator[Flood]:
    """The peaks from which the flow falls under `TROUGH` on both sides before it goes any higher."""
    crest, trough = None, 0.0
    for point in points:
        if crest is None:
            trough = min(trough, point.discharge)
            if trough < TROUGH * point.discharge:
                crest = point
        elif point[:2] > crest[:2]:
            crest = point
        elif point.discharge < TROUGH * crest.discharge:
            yield crest
            crest, trough = None, point.discharge
    if crest is not None:
        yield crest
