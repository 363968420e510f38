"""The tables of ISO 748 Annex D: standard uncertainties in percent.

Each is interpolated linearly between its entries, and keeps its end value beyond them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stageflow._arrays import Floats
from stageflow._jit import inline


class ByDepth(NamedTuple):
    """The uncertainty of depth (u_d) in three ranges of depth, divided at `shallow` and `deep` metres."""

    up_to_shallow: float
    between: float
    beyond_deep: float
    shallow: float = 0.3
    deep: float = math.inf


INSTRUMENTS = 1.0  # formula 17
WIDTH = 0.5  # D.2
DEPTH = ByDepth(1.5, 0.5, 0.5)  # D.3
SOUNDING = ByDepth(1.5, 0.65, 0.25, shallow=0.4 - 2e-6, deep=6.0)  # Table D.2, and D.3 where that has none

# Table D.1
_RANGES = np.array([100.0, 150.0])
_RANGE_FINDER = np.array([0.15, 0.2, 0.25])

# Table D.4 in the order of `VERTICAL_METHODS`. Kreps, three and six points, integration and a given mean
# are not in the table.
POINTS = np.array([15.0, 7.5, 3.5, 3.5, 3.17, 2.5, 2.5, 0.5, 0.5, 7.5, 15.0])

# 9.4 c: a distribution earns Table D.4's 0.5 only with enough points, well spread. Otherwise it takes the
# figure of the table's methods, by their number of points or by the farthest that any part of the vertical
# lies from a point (as a share of the depth), whichever is worse.
_POINT_COUNTS = np.array([2.0, 5.0, 6.0, 9.0])
_BY_COUNT = np.array([3.5, 2.5, 2.5, 0.5])
_FARTHEST = np.array([0.1, 0.2, 0.3, 0.6, 1.0])
_BY_FARTHEST = np.array([0.5, 2.5, 3.5, 7.5, 15.0])

# Table D.3: a row for each velocity and a column for each time, above and below 0.7 of the depth.
_EXPOSURE_VELOCITIES = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5])
_EXPOSURE_SECONDS = np.array([30.0, 60.0, 120.0, 180.0])
_EXPOSURE = np.array(
    [
        [[25, 20, 15, 10], [14, 11, 8, 7], [8, 6, 5, 4], [5, 4, 3, 3], [4, 3, 3, 3], [4, 3, 3, 2]],
        [[40, 30, 25, 20], [17, 14, 10, 8], [9, 7, 5, 4], [5, 4, 3, 3], [4, 3, 3, 3], [4, 3, 3, 2]],
    ],
    dtype=np.float64,
)

# Table D.5: individual rating, then group rating.
_METER_VELOCITIES = np.array([0.03, 0.1, 0.12, 0.25, 0.5])
_METER = np.array([[10.0, 2.5, 1.25, 1.0, 0.5], [10.0, 5.0, 2.5, 2.0, 1.5]])
_FAST_METER = np.array([0.5, 1.0])

# Table D.6
FEWEST_VERTICALS = 5
_VERTICAL_COUNTS = np.array([5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 35.0])
_VERTICALS = np.array([7.5, 4.5, 3.0, 2.5, 2.0, 1.5, 1.0])


@inline
def _locate(knots: Floats, value: float) -> tuple[int, float]:
    """Which interval of the table holds `value`, and the share of that interval that lies below it."""
    if value <= knots[0]:
        return 0, 0.0
    if value >= knots[len(knots) - 1]:
        return len(knots) - 2, 1.0
    cell = 0
    for inner in range(1, len(knots) - 1):
        cell += value > knots[inner]
    return cell, (value - knots[cell]) / (knots[cell + 1] - knots[cell])


@inline
def blend(start: float, end: float, share: float) -> float:
    return start + share * (end - start)


@inline
def _look_up(knots: Floats, values: Floats, value: float) -> float:
    cell, share = _locate(knots, value)
    return blend(values[cell], values[cell + 1], share)


@inline
def coverage(count: float, farthest: float) -> float:
    """The uncertainty due to the number of points (u_p), for a distribution or an integration."""
    return max(_look_up(_POINT_COUNTS, _BY_COUNT, count), _look_up(_FARTHEST, _BY_FARTHEST, farthest))


@inline
def exposure(speed: float, seconds: float, point: float) -> float:
    zone = 1 if point > 0.7 else 0
    if speed >= 0.4 and seconds <= 30:  # the usual case, for which the table is constant
        return float(_EXPOSURE[0, -1, 0])
    row, down = _locate(_EXPOSURE_VELOCITIES, speed)
    column, across = _locate(_EXPOSURE_SECONDS, seconds)
    slower = blend(_EXPOSURE[zone, row, column], _EXPOSURE[zone, row, column + 1], across)
    faster = blend(_EXPOSURE[zone, row + 1, column], _EXPOSURE[zone, row + 1, column + 1], across)
    return blend(slower, faster, down)


@inline
def meter(speed: float, group_rating: bool) -> float:
    rating = 1 if group_rating else 0
    if speed > 0.5:
        return float(_FAST_METER[rating])
    cell, share = _locate(_METER_VELOCITIES, speed)
    return blend(_METER[rating, cell], _METER[rating, cell + 1], share)


def range_finder(width: Floats) -> Floats:
    return _RANGE_FINDER[np.searchsorted(_RANGES, width - 1e-9)]


def verticals(count: Any) -> Any:
    return np.interp(count, _VERTICAL_COUNTS, _VERTICALS)
