"""Raw readings as levels: what is no reading becomes NaN, before any conversion."""

import math

import numpy as np

from stageflow._arrays import Floats, frozen
from stageflow._jit import kernel
from stageflow._units import METRES_PER, SENTINELS


@kernel
def convert_levels(reading: Floats, factor: float, zero: float, out: Floats) -> None:
    """reading * factor - zero; NaN for the infinities and the sentinels."""
    a, b, c, d, e, f = SENTINELS
    for i in range(reading.size):
        x = reading[i]
        sentinel = (x == a) | (x == b) | (x == c) | (x == d) | (x == e) | (x == f)
        out[i] = x * factor - zero if (abs(x) < math.inf) & (not sentinel) else math.nan


def in_metres(readings: Floats, units: str = "m") -> Floats:
    levels = np.empty(readings.size)
    convert_levels(frozen(readings), METRES_PER[units], 0.0, levels)
    return levels
