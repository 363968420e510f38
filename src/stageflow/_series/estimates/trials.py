"""How wrong an estimate is likely to be, from trying its method on spells where the truth is known."""

import math
from collections.abc import Callable

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._series.estimates.good_readings import GoodReadings
from stageflow._uncertainty import COVERAGE_FACTOR

_SPELLS, _FEWEST = 600, 10
# Where in a spell its error is measured, from 0 to 1. They are closest near the ends, where errors grow fast.
_PLACES = np.sin(np.linspace(0, math.pi / 2, 33)) ** 2


def errors(
    good: GoodReadings, ends: tuple[int, int], time: Integers, method: Callable[[Integers], Floats]
) -> Floats:
    """The standard uncertainty at each time between the two ends, as a share of the estimate.

    `method` is given times with a row for each spell, and estimates the discharge between each row's ends. At
    each place in the spell, 95 % of the trials' errors are within twice the result.

    The result is NaN unless the truth at every place is known in ten spells that do not overlap. Overlapping
    spells repeat the same weather, and so say little more than one does.
    """
    length = ends[1] - ends[0]
    starts = good.time[~np.isnan(good.discharge + good.at(good.time + length, good.discharge))]
    if starts.size < _FEWEST:
        return np.full(time.size, math.nan)
    evenly = np.searchsorted(starts, np.linspace(starts[0], starts[-1], _SPELLS).astype(np.int64))
    starts = starts[np.unique(np.minimum(evenly, starts.size - 1))]
    times = starts[:, None] + (length * _PLACES).astype(np.int64)
    true, estimate = good.at(times, good.discharge), method(times)
    with np.errstate(all="ignore"):
        misses = np.where(estimate > 0, np.abs(true - estimate) / estimate, math.nan)
    if not all(_enough_apart(starts[~np.isnan(column)], length) for column in misses.T):
        return np.full(time.size, math.nan)
    bounds = np.nanquantile(misses, 0.95, axis=0)
    return np.asarray(np.interp((time - ends[0]) / length, _PLACES, bounds) / COVERAGE_FACTOR)


def _enough_apart(starts: Integers, length: int) -> bool:
    """Whether `_FEWEST` of the spells that start at those times can be chosen so that none overlaps."""
    spell = 0
    for _ in range(_FEWEST):
        if spell == starts.size:
            return False
        spell = int(starts.searchsorted(starts[spell] + length))
    return True
