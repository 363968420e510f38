"""How wrong an estimate is likely to be, from trying its method on spells where the truth is known."""

import math
from collections.abc import Callable

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._series.estimates.known import Known
from stageflow._uncertainty import COVERAGE_FACTOR

_SPELLS, _FEWEST = 600, 10
_PLACES = np.sin(np.linspace(0, math.pi / 2, 33)) ** 2  # close together near the ends, where errors grow fast


def errors(
    known: Known, ends: tuple[int, int], time: Integers, method: Callable[[Integers], Floats]
) -> Floats:
    """The standard uncertainty at each time between the two ends, as a share of the estimate.

    `method` is given times with a row for each spell, and estimates the discharge between each row's ends. At
    each place in the spell, twice the result holds 95 % of its errors. NaN if too few spells are known.
    """
    length = ends[1] - ends[0]
    starts = known.time[~np.isnan(known.discharge + known.at(known.time + length, known.discharge))]
    if starts.size < _FEWEST:
        return np.full(time.size, math.nan)
    evenly = np.searchsorted(starts, np.linspace(starts[0], starts[-1], _SPELLS).astype(np.int64))
    starts = starts[np.unique(np.minimum(evenly, starts.size - 1))]
    times = starts[:, None] + (length * _PLACES).astype(np.int64)
    true, estimate = known.at(times, known.discharge), method(times)
    with np.errstate(all="ignore"):
        misses = np.where(estimate > 0, np.abs(true - estimate) / estimate, math.nan)
    tried = [column[~np.isnan(column)] for column in misses.T]
    bounds = [np.quantile(column, 0.95) if column.size >= _FEWEST else math.nan for column in tried]
    return np.asarray(np.interp((time - ends[0]) / length, _PLACES, bounds) / COVERAGE_FACTOR)
