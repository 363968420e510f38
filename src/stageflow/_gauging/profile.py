"""The mean of the velocities observed in one vertical (ISO 748, 7.1.4 and 7.1.5).

Each function takes the vertical's readings, ordered from the surface down.
"""

import math

import numpy as np

from stageflow._gauging import annex_d, codes
from stageflow._gauging.annex_d import blend
from stageflow._gauging.kernel_records import Record, Records
from stageflow._jit import inline, subroutine

# The standard points. A reading's slot is its place in this list.
_POINTS = np.array([0.0, 0.2, 0.4, 0.5, 0.6, 0.62, 0.8, 1.0])
AT_SURFACE, AT_HALF, AT_SIX_TENTHS, AT_BED, ELSEWHERE = 0, 3, 4, 7, 8
_NEAR_BOUNDARY = 0.1 + 1e-6
_NEAR_POINT = 0.01 + 1e-6

# Formulas 6 to 10, in the order of `VERTICAL_METHODS`. The last column is for readings elsewhere.
_WEIGHTS = np.array(
    [
        [1.00, 0.00, 0.0, 0.0, 0.0, 0.000, 0.00, 0.0, 0.0],
        [0.00, 0.00, 0.0, 0.0, 1.0, 0.000, 0.00, 0.0, 0.0],
        [0.00, 0.50, 0.0, 0.0, 0.0, 0.000, 0.50, 0.0, 0.0],
        [0.31, 0.00, 0.0, 0.0, 0.0, 0.634, 0.00, 0.0, 0.0],
        [0.00, 0.25, 0.0, 0.0, 0.5, 0.000, 0.25, 0.0, 0.0],
        [0.10, 0.30, 0.0, 0.0, 0.3, 0.000, 0.20, 0.1, 0.0],
        [0.10, 0.20, 0.2, 0.0, 0.2, 0.000, 0.20, 0.1, 0.0],
    ]
)
_NEEDS = (_WEIGHTS > 0) @ (1 << np.arange(ELSEWHERE + 1))
_FEWEST_FOR_DISTRIBUTION = 4
_POINTS_IN_LOGARITHMIC_FIT = 3
_FARTHEST_FROM_A_POINT = 0.3 + 1e-9  # of the depth, as in the two-point method


def _slot(point: float) -> int:
    if point <= _NEAR_BOUNDARY:
        return AT_SURFACE
    if point >= 1 - _NEAR_BOUNDARY:
        return AT_BED
    for slot in range(1, AT_BED):
        if abs(point - _POINTS[slot]) <= _NEAR_POINT:
            return slot
    return ELSEWHERE


_SLOTS = np.array([_slot(thousandths / 1000) for thousandths in range(1001)], np.int8)


@inline
def assign_slots(readings: Records) -> int:
    """Match each reading to a standard point, at most one to each. Returns a bit for each slot filled."""
    filled = 0
    for position in range(len(readings)):
        slot = int(_SLOTS[int(readings[position]["point"] * 1000 + 0.5)])
        if filled & (1 << slot):
            filled |= 1 << ELSEWHERE
            if slot == AT_BED:
                readings[position - 1]["slot"] = ELSEWHERE
            else:
                slot = ELSEWHERE
        readings[position]["slot"] = slot
        filled |= 1 << slot
    return filled


@inline
def recognise(filled: int, count: int) -> int:
    """The method that these points belong to, or `NO_METHOD`."""
    for method in range(len(_NEEDS)):
        if filled == _NEEDS[method]:
            return method
    if count >= _FEWEST_FOR_DISTRIBUTION:
        return codes.DISTRIBUTION
    # A surface reading may stand beside another method's, to find the surface coefficient (7.2.3).
    for method in (codes.ONE_POINT, codes.TWO_POINT):
        if filled == _NEEDS[method] | (1 << AT_SURFACE):
            return method
    return codes.NO_METHOD


@inline
def has_points_for(method: int, filled: int, count: int) -> bool:
    if method == codes.DISTRIBUTION:
        return count >= _FEWEST_FOR_DISTRIBUTION or (
            count > 1 and recognise(filled, count) == codes.NO_METHOD
        )
    return bool(filled & _NEEDS[method] == _NEEDS[method])


@inline
def reduced_point_mean(readings: Records, method: int) -> float:
    """The mean by a reduced-point method (formulas 6 to 10). Also marks the readings that it leaves out."""
    mean = 0.0
    for position in range(len(readings)):
        reading = readings[position]
        weight = _WEIGHTS[method, reading["slot"]]
        reading["used"] = weight > 0
        mean += weight * reading["velocity"]
    return mean


@inline
def boundary_share(exponent: float) -> float:
    """Formula 4: the mean velocity between a point and the bed or wall, over that at the point."""
    return exponent / (exponent + 1)


@inline
def power_law(velocity: float, relative_height: float, exponent: float) -> float:
    """The power law of velocity with height above the bed (formula 3)."""
    return velocity * math.pow(relative_height, 1 / exponent)


@subroutine
def _logarithmic_zone(readings: Records) -> float:
    """The integral below the last reading of a line fitted in log height. NaN if it does not fall to zero."""
    count = min(len(readings), _POINTS_IN_LOGARITHMIC_FIT)
    gap = 1 - readings[-1]["point"]
    sum_x = sum_v = sum_xx = sum_xv = 0.0
    for position in range(len(readings) - count, len(readings)):
        x, velocity = math.log((1 - readings[position]["point"]) / gap), readings[position]["velocity"]
        sum_x, sum_v, sum_xx, sum_xv = sum_x + x, sum_v + velocity, sum_xx + x * x, sum_xv + x * velocity
    if count < 2:
        return math.nan
    slope = (count * sum_xv - sum_x * sum_v) / (count * sum_xx - sum_x * sum_x)
    at_last = (sum_v - slope * sum_x) / count
    if slope * at_last <= 0:
        return math.nan
    return float(gap * (at_last + slope * math.expm1(-at_last / slope)))


@subroutine
def distribution_mean(
    readings: Records, exponent: float, logarithmic: bool, under_ice: bool
) -> tuple[float, int]:
    """7.1.4.2: trapezoids between the readings, extended to the surface and the bed. Also its warnings."""
    top, last = readings[0], readings[-1]
    mean = top["point"] * top["velocity"] * (boundary_share(exponent) if under_ice else 1.0)
    warnings = 0
    for position in range(1, len(readings)):
        above, below = readings[position - 1], readings[position]
        mean += (below["point"] - above["point"]) * (above["velocity"] + below["velocity"]) / 2
        higher = max(abs(above["velocity"]), abs(below["velocity"]))
        if abs(above["velocity"] - below["velocity"]) > (0.2 + 1e-9) * higher:
            warnings |= codes.POINTS_OVER_20_PERCENT
    bottom = (1 - last["point"]) * last["velocity"] * boundary_share(exponent)
    if logarithmic and last["point"] < 1:
        fitted = _logarithmic_zone(readings)
        if math.isnan(fitted):
            warnings |= codes.METHOD_NOT_APPLIED
        else:
            bottom = fitted
    return mean + bottom, warnings


@inline
def farthest_from_a_point(readings: Records) -> float:
    """The greatest distance from any level in the vertical to a reading, as a share of the depth."""
    farthest = max(readings[0]["point"], 1 - readings[-1]["point"])
    for position in range(1, len(readings)):
        farthest = max(farthest, (readings[position]["point"] - readings[position - 1]["point"]) / 2)
    return float(farthest)


@subroutine
def velocity_at(readings: Records, point: float, exponent: float, under_ice: bool) -> float:
    """The velocity curve that `distribution_mean` integrates, with the power law at the bed."""
    top, last = readings[0], readings[-1]
    if point < top["point"]:
        return power_law(top["velocity"], point / top["point"] if under_ice else 1.0, exponent)
    for position in range(1, len(readings)):
        above, below = readings[position - 1], readings[position]
        if point <= below["point"]:
            share = (point - above["point"]) / (below["point"] - above["point"])
            return blend(above["velocity"], below["velocity"], share)
    return power_law(last["velocity"], (1 - point) / (1 - last["point"]), exponent)


@inline
def integration_factor(depth: float, top: float, bottom: float) -> float:
    """Formulas A.1 and A.2: the mean of the whole vertical over that of its measured part."""
    return (depth - top - bottom + top / 0.9 + 2 * bottom / 3) / depth


@subroutine
def integrate(vertical: Record, readings: Records, choices: Record) -> None:
    """Work out a distribution's mean velocity, and the u_p of a distribution or an integration (9.4 c)."""
    count, farthest = math.inf, vertical["unmeasured"]
    if vertical["method"] == codes.DISTRIBUTION:
        mean, warnings = distribution_mean(
            readings, vertical["exponent"], choices["logarithmic"], vertical["ice"] > 0
        )
        vertical["velocity"] = mean * vertical["factor"]
        vertical["warnings"] |= warnings
        count, farthest = len(readings), farthest_from_a_point(readings)
    vertical["variance_points"] = annex_d.coverage(count, farthest) ** 2
    if farthest > _FARTHEST_FROM_A_POINT:
        vertical["warnings"] |= codes.PROFILE_INCOMPLETE
