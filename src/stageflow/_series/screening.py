"""Tests that flag a reading as SUSPECT. A neighbour is a reading within `max_gap`."""

import math
from collections.abc import Sequence

import numpy as np

from stageflow._arrays import Flags, Floats, Integers, frozen
from stageflow._controls.limits import LEVEL_TOLERANCE
from stageflow._flags import SUSPECT
from stageflow._jit import kernel
from stageflow._register.station import Screening
from stageflow._time import SECOND, micros


def screen(
    rules: Screening, max_gap: int, time: Integers, raw: Floats, corrected: Floats, edited: Sequence[slice]
) -> Flags:
    """SUSPECT for each reading that fails a test. The `edited` rows are not flagged.

    A reading beside an edit is tested against the readings outside the edit. It is also tested as if there
    were no edit, so that an edit which misses part of a fault does not clear the rest of it.
    """
    flags = _tested(rules, max_gap, time, raw, corrected)
    if not edited:
        return flags
    outside = np.ones(time.size, np.bool_)
    for rows in edited:
        outside[rows] = False
    if rules.rate:
        # The jump back from an edited fault is no fault. It counts only if the next reading jumps too.
        read = np.flatnonzero(~np.isnan(corrected))
        next_is_suspect = np.zeros(time.size, np.bool_)
        next_is_suspect[read[:-1]] = (flags[read[1:]] != 0) & (np.diff(time[read]) <= max_gap)
        other_tests = _tested(rules.model_copy(update={"rate": None}), max_gap, time, raw, corrected)
        flags = np.where(next_is_suspect, flags, other_tests)
    flags |= _tested(rules, max_gap, time, *(np.where(outside, one, math.nan) for one in (raw, corrected)))
    flags[~outside] = 0
    return flags


def _tested(rules: Screening, max_gap: int, time: Integers, raw: Floats, corrected: Floats) -> Flags:
    """A stuck sensor is looked for in the raw stage, since a drift correction would hide it."""
    flags = np.zeros(time.size, np.uint32)
    if rules.range:
        low, high = rules.range
        flags[(corrected < low - LEVEL_TOLERANCE) | (corrected > high + LEVEL_TOLERANCE)] |= SUSPECT
    if rules.rate or rules.spike:
        rate = (rules.rate or math.inf) / (3600 * SECOND)
        _jumps(frozen(time), frozen(corrected), max_gap, rate, rules.spike or math.inf, flags)
    if rules.flat:
        _flat_lines(frozen(time), frozen(raw), max_gap, micros(rules.flat), flags)
    return flags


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
