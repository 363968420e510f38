"""Finding the independent floods of a record, in one pass and in bounded memory.

The rule is that of the US Water Resources Council: two peaks are independent if they are five days apart,
plus the natural logarithm of the area in square miles, and the flow between falls under three quarters of
the smaller.
"""

import bisect
import math
from collections.abc import Iterable

import numpy as np
import polars as pl

from stageflow._arrays import Flags, Floats, Integers, frozen
from stageflow._flags import ABOVE_LIMIT, EXCLUDED, IMPLAUSIBLE, NO_SOLUTION
from stageflow._jit import kernel
from stageflow._time import ALWAYS, DAY, FOREVER

TROUGH = 0.75
_KM2_PER_SQUARE_MILE = 2.589988110336


def usual_separation(area_km2: float | None) -> int:
    """In microseconds. Five days where the area is small or unknown."""
    square_miles = max((area_km2 or 0.0) / _KM2_PER_SQUARE_MILE, 1.0)
    return round((5 + math.log(square_miles)) * DAY)


def independent_floods(records: Iterable[pl.DataFrame], separation: int) -> pl.DataFrame:
    """The records that are independent peaks, largest first. Of two that are too close, the larger stays.

    `records` is one station's `flow` table in order of time, in one or more parts. A flood that was too high
    to rate has no discharge. Such floods come first, and are ranked by stage.
    """
    unrated_stage = pl.when(pl.col("discharge").is_null()).then("stage").fill_null(0.0)
    crests = _crests(records, separation).sort(
        pl.col("discharge").fill_null(math.inf), unrated_stage, descending=True, maintain_order=True
    )
    kept: list[int] = []
    times = [ALWAYS, FOREVER]
    for row, time in enumerate(crests["time"].to_physical().to_list()):
        at = bisect.bisect(times, time)
        if time - times[at - 1] >= separation and times[at] - time >= separation:
            times.insert(at, time)
            kept.append(row)
    return crests[kept] if kept else crests


def _crests(records: Iterable[pl.DataFrame], separation: int) -> pl.DataFrame:
    """The records from which the flow falls under `TROUGH` on both sides before it goes any higher."""
    found: list[pl.DataFrame] = []
    state, last_time = np.zeros(3), np.zeros(1, np.int64)
    for part in records:
        columns = [part[name].to_physical() for name in ("time", "discharge", "stage", "flags")]
        crests, start = [np.empty(0, np.int64)], 0
        for length in columns[0].chunk_lengths():  # NumPy gets a chunk without a copy
            time, discharge, stage, flags = (frozen(one.slice(start, length).to_numpy()) for one in columns)
            rows = np.empty(length + 1, np.int64)
            count, rose_further = _find_crests(
                time, discharge, stage, flags, separation, state, last_time, rows
            )
            if rose_further and len(crests) > 1:
                crests[-1] = crests[-1][:-1]
            elif rose_further:
                found = [pl.concat(found)[:-1]]
            if count:
                crests.append(start + rows[:count])
            start += length
        found.append(part.select(pl.all().gather(np.concatenate(crests))))
    return pl.concat(found)


@kernel
def _find_crests(
    time: Integers,
    discharge: Floats,
    stage: Floats,
    flags: Flags,
    separation: int,
    state: Floats,
    last_time: Integers,
    rows: Integers,
) -> tuple[int, bool]:
    """Put the row of each crest in `rows`. The last may still be rising when this part of the record ends.

    Returns how many there are, and whether the first replaces the last crest of the earlier parts. `state`
    and `last_time` carry the search from part to part. `crest` is zero while the flow is between floods.
    """
    crest, crest_stage, trough, previous = state[0], state[1], state[2], last_time[0]
    count, rose_further = 0, False
    for row in range(time.size):
        flow, level = discharge[row], 0.0
        if math.isnan(flow):
            if not flags[row] & (ABOVE_LIMIT | NO_SOLUTION) or flags[row] & (IMPLAUSIBLE | EXCLUDED):
                continue
            flow, level = math.inf, 0.0 if math.isnan(stage[row]) else stage[row]
        if time[row] - previous > separation:  # a gap that could hide a whole recession counts as one
            crest = trough = 0.0
        previous = time[row]
        if not crest:
            trough = min(trough, flow)
            if trough < TROUGH * flow:
                crest, crest_stage, rows[count] = flow, level, row
                count += 1
        elif flow > crest or (flow == crest and level > crest_stage):
            if not count:
                count, rose_further = 1, True
            crest, crest_stage, rows[count - 1] = flow, level, row
        elif flow < TROUGH * crest:
            crest, trough = 0.0, flow
    state[0], state[1], state[2], last_time[0] = crest, crest_stage, trough, previous
    return count, rose_further
