"""Raw readings as levels: what is no reading becomes NaN, before any conversion."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Floats, frozen
from stageflow._jit import kernel
from stageflow._units import METRES_PER

# In metres, with room to spare: the Dead Sea lies at -430, and Everest stands at 8,849.
LOWEST_ON_EARTH, HIGHEST_ON_EARTH = -700.0, 8850.0

# What loggers and databases write for no reading.
MISSING_CODES = (
    *(-99.9, -99.99, -777.0, -888.0, -999.0, -999.9, -999.99, -6999.0, -7999.0, -8888.0, -9998.0, -9999.0),
    *(-9999.9, -9999.99, -32767.0, -32768.0, -99999.0, -999999.0),
    *(999.9, 999.99, 6999.0, 7999.0, 9999.0, 9999.9, 9999.99, 32767.0, 65535.0, 99999.0, 999999.0),
)
_EVERYDAY = 5.0  # metres: a positive level under this is too common to be taken for a code
_CLOSE = 0.05  # metres


@kernel
def convert_levels(reading: Floats, factor: float, out: Floats) -> None:
    """reading * factor; NaN for a level that is not on Earth."""
    for i in range(reading.size):
        level = reading[i] * factor
        out[i] = level if (level >= LOWEST_ON_EARTH) & (level <= HIGHEST_ON_EARTH) else math.nan


def in_metres(readings: Floats, units: str = "m", codes: Sequence[float] | None = None) -> Floats:
    """One gauge's readings, in their order, with NaN wherever `no_reading` holds."""
    levels = np.empty(readings.size)
    convert_levels(frozen(readings), METRES_PER[units], levels)
    if codes is not None or not is_calm(readings, units):
        levels[no_reading(readings, units, codes)] = math.nan
    return levels


def is_calm(readings: Floats, units: str = "m") -> bool:
    """Whether all the readings lie where there is no common code, as nearly all records do."""
    common = _common_codes(units)
    low, high = common[np.searchsorted(common, 0.0) + np.array([-1, 0])] * (1 - 1e-6)
    return bool(np.fmin.reduce(readings, initial=0.0) > low and np.fmax.reduce(readings, initial=0.0) < high)


def no_reading(readings: Floats, units: str = "m", codes: Sequence[float] | None = None) -> NDArray[np.bool_]:
    """Which of one gauge's readings, in their order, are NaN, not on Earth, or a code for no reading.

    A common code that fits among its neighbours, as 99999 mm does between 99998 and 100000, is a reading.
    `codes` replace the common ones, and are never readings.
    """
    if codes is None and is_calm(readings, units):
        return np.isnan(readings)
    factor = METRES_PER[units]
    absent = ~((readings >= LOWEST_ON_EARTH / factor) & (readings <= HIGHEST_ON_EARTH / factor))
    if codes is not None:
        return absent | _among(readings, np.sort(codes))
    coded = _among(readings, _common_codes(units)) & ~absent
    good = np.flatnonzero(~absent & ~coded)
    absent[coded] = ~_fit_in(readings, np.flatnonzero(coded), good, _CLOSE / factor)
    return absent


@functools.cache
def _common_codes(units: str) -> Floats:
    """In rising order, with other units' codes, from -999 mm down, as someone would have converted them."""
    codes, factor = np.array(MISSING_CODES), METRES_PER[units]
    converted = np.outer(list(METRES_PER.values()), codes).ravel()
    own = codes[(codes < 0) | (codes * factor > _EVERYDAY)]
    return np.unique(np.concatenate([own, converted[converted < -0.9] / factor]))


def _among(readings: Floats, codes: Floats) -> NDArray[np.bool_]:
    """To within the rounding of a single-precision copy."""
    if not codes.size:
        return np.zeros(readings.size, np.bool_)
    nearest = codes[np.searchsorted((codes[1:] + codes[:-1]) / 2, readings)]
    return np.asarray(np.abs(readings - nearest) <= 1e-7 * np.abs(nearest))


def _fit_in(
    readings: Floats, rows: NDArray[np.intp], good: NDArray[np.intp], close: float
) -> NDArray[np.bool_]:
    """Whether each row lies between the good readings either side, or within three steps' change of one."""
    if not good.size:
        return np.zeros(rows.size, np.bool_)
    places = np.searchsorted(good, rows) + np.arange(-2, 2)[:, None]
    earlier, before, after, later = readings[good[np.clip(places, 0, good.size - 1)]]
    reach = np.maximum(close, 3 * np.minimum(np.abs(before - earlier), np.abs(later - after)))
    low, high = np.minimum(before, after) - reach, np.maximum(before, after) + reach
    return np.asarray((readings[rows] >= low) & (readings[rows] <= high))
