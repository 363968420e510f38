"""Tests that flag a reading as SUSPECT. A neighbour is a reading within `max_gap`."""

import math

from stageflow._arrays import Flags, Floats, Integers, frozen
from stageflow._controls.limits import LEVEL_TOLERANCE
from stageflow._flags import SUSPECT
from stageflow._jit import kernel
from stageflow._register.station import Screening
from stageflow._time import SECOND, micros


def screen(
    rules: Screening, max_gap: int, time: Integers, raw: Floats, corrected: Floats, flags: Flags
) -> None:
    """A stuck sensor shows in the raw stage, since a drift correction would hide it."""
    if rules.range:
        low, high = rules.range
        flags[(corrected < low - LEVEL_TOLERANCE) | (corrected > high + LEVEL_TOLERANCE)] |= SUSPECT
    if rules.rate or rules.spike:
        rate = (rules.rate or math.inf) / (3600 * SECOND)
        _jumps(frozen(time), frozen(corrected), max_gap, rate, rules.spike or math.inf, flags)
    if rules.flat:
        _flat_lines(frozen(time), frozen(raw), max_gap, micros(rules.flat), flags)


@kernel
def _jumps(time: Integers, stage: Floats, max_gap: int, rate: float, spike: float, flags: Flags) -> None:
    """Flag a reading reached too fast, and one that stands out from both neighbours in the same direction."""
    previous, last_step = -1, 0.0
    for i in range(time.size):
        if math.isnan(stage[i]):
            continue
        step = 0.0
        if previous >= 0 and time[i] - time[previous] <= max_gap:
            step = stage[i] - stage[previous]
            if abs(step) > rate * (time[i] - time[previous]) + LEVEL_TOLERANCE:
                flags[i] |= SUSPECT
            if step * last_step < 0.0 and min(abs(step), abs(last_step)) > spike + LEVEL_TOLERANCE:
                flags[previous] |= SUSPECT
        previous, last_step = i, step


@kernel
def _flat_lines(time: Integers, stage: Floats, max_gap: int, shortest: int, flags: Flags) -> None:
    """Flag every reading of a run of equal ones that lasts at least `shortest`."""
    first, previous, flagged = 0, -1, 0
    for i in range(time.size):
        if math.isnan(stage[i]):
            continue
        if previous < 0 or stage[i] != stage[previous] or time[i] - time[previous] > max_gap:
            first = flagged = i
        if time[i] - time[first] >= shortest:
            for row in range(flagged, i + 1):
                flags[row] |= 0 if math.isnan(stage[row]) else SUSPECT
            flagged = i + 1
        previous = i
