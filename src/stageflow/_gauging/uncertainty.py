"""Three estimates of a gauging's uncertainty, and that of floats (ISO 748, clause 9).

Each takes all the verticals of a gauging, with their mid-section segments, and writes to its total.
"""

import math

from stageflow._gauging import annex_d, codes
from stageflow._gauging.records import Record, Records
from stageflow._gauging.section import measured, next_with_velocity
from stageflow._jit import inline, subroutine
from stageflow._uncertainty import COVERAGE_FACTOR

_FEWEST_FOR_IVE = 10  # 9.5
_FLOAT_WIDTH = _FLOAT_DEPTH = 1.0  # the example of 9.3.3


@inline
def _expanded(variance: float) -> float:
    return COVERAGE_FACTOR * math.sqrt(variance)


@inline
def _measurement(total: Record) -> float:
    """The square of all of formula 19 but the term for the number of verticals, expanded."""
    geometry = total["iso_instruments"] ** 2 + total["iso_width"] ** 2 + total["iso_depth"] ** 2
    return float(geometry + total["iso_points"] ** 2 + total["iso_meter"] ** 2 + total["iso_exposure"] ** 2)


@subroutine
def iso(verticals: Records, discharge: float, total: Record) -> None:
    """Formula 19"""
    width = depth = points = meter = exposure = 0.0
    for position in range(len(verticals)):
        vertical = verticals[position]
        weight = (vertical["discharge"] / discharge) ** 2
        width += weight * annex_d.WIDTH**2
        depth += weight * annex_d.depth(vertical["depth"]) ** 2
        points += weight * vertical["variance_points"]
        meter += weight * vertical["variance_meter"]
        exposure += weight * vertical["variance_exposure"]
    total["iso_verticals"] = COVERAGE_FACTOR * annex_d.verticals(total["verticals"])
    total["iso_instruments"] = COVERAGE_FACTOR * annex_d.INSTRUMENTS
    total["iso_width"], total["iso_depth"] = _expanded(width), _expanded(depth)
    total["iso_points"], total["iso_meter"] = _expanded(points), _expanded(meter)
    total["iso_exposure"] = _expanded(exposure)
    total["uncertainty_iso"] = math.sqrt(total["iso_verticals"] ** 2 + _measurement(total))


@subroutine
def floats(velocity_variance: float, total: Record) -> None:
    """Formula 23"""
    count = total["verticals"]
    total["iso_verticals"] = COVERAGE_FACTOR * annex_d.verticals(count)
    total["iso_width"] = _expanded(_FLOAT_WIDTH**2 / count)
    total["iso_depth"] = _expanded(_FLOAT_DEPTH**2 / count)
    total["iso_float"] = _expanded(velocity_variance / count)
    geometry = total["iso_width"] ** 2 + total["iso_depth"] ** 2
    total["uncertainty_iso"] = math.sqrt(total["iso_verticals"] ** 2 + geometry + total["iso_float"] ** 2)


@inline
def _neighbour(verticals: Records, position: int, step: int) -> int:
    """The next vertical of the same channel that has a velocity, or `position`."""
    other = next_with_velocity(verticals, position, step)
    return other if verticals[other]["channel"] == verticals[position]["channel"] else position


@inline
def _outermost(verticals: Records, position: int, step: int) -> bool:
    """Whether the water, or the channel, goes no further this way."""
    return verticals[position]["method"] == codes.EDGE or _neighbour(verticals, position, step) == position


@subroutine
def interpolated_variance(verticals: Records, discharge: float, depth_floor: float, total: Record) -> None:
    """9.5: the scatter of each vertical about the line through its neighbours, pooled over the channels."""
    count = 0
    depth_scatter = velocity_scatter = depth_weight = velocity_weight = 0.0
    for position in range(len(verticals)):
        vertical = verticals[position]
        if math.isnan(vertical["velocity"]):
            continue
        if vertical["depth"] > 0:  # a dry edge has no depth to be wrong, whatever velocity it borrows
            depth_weight += (vertical["width"] * vertical["velocity"]) ** 2
        velocity_weight += vertical["area"] ** 2
        before, after = _neighbour(verticals, position, -1), _neighbour(verticals, position, 1)
        if not measured(vertical) or _outermost(verticals, before, -1) or _outermost(verticals, after, 1):
            continue
        left, right = verticals[before], verticals[after]
        share = (vertical["distance"] - left["distance"]) / (right["distance"] - left["distance"])
        spread = 2 * (1 - share + share**2)
        depth_error = vertical["depth"] - annex_d.blend(left["depth"], right["depth"], share)
        velocity_error = vertical["velocity"] - annex_d.blend(left["velocity"], right["velocity"], share)
        depth_scatter += depth_error**2 / spread
        velocity_scatter += velocity_error**2 / spread
        count += 1
    if total["verticals"] < _FEWEST_FOR_IVE or count < 2:
        return
    percent = (100 / discharge) ** 2
    total["ive_depth"] = _expanded(percent * depth_weight * max(depth_scatter / (count - 1), depth_floor**2))
    total["ive_velocity"] = _expanded(percent * velocity_weight * velocity_scatter / (count - 1))
    shared = total["iso_instruments"] ** 2 + total["iso_width"] ** 2
    total["uncertainty_ive"] = math.sqrt(shared + total["ive_depth"] ** 2 + total["ive_velocity"] ** 2)


@inline
def _mean_gradient(verticals: Records, width: float) -> float:
    rise = 0.0
    for position in range(1, len(verticals)):
        if verticals[position]["channel"] == verticals[position - 1]["channel"]:
            rise += abs(verticals[position]["depth"] - verticals[position - 1]["depth"])
    return rise / width


@inline
def _unsounded(verticals: Records, position: int, before: int, after: int) -> float:
    """The standard uncertainty of a segment's mean depth, for a bed gradient of 1."""
    here = verticals[position]
    left = here["distance"] - verticals[before]["distance"]
    right = verticals[after]["distance"] - here["distance"]
    return float((left**2 + right**2) / (4 * math.sqrt(3) * (left + right)))


@subroutine
def bed_slope(verticals: Records, discharge: float, gradient: float, total: Record) -> None:
    """Formula 19 with the term for the number of verticals replaced by the bed's slope between them."""
    if math.isnan(gradient):
        gradient = _mean_gradient(verticals, total["width"])
    depth = velocity = 0.0
    for position in range(len(verticals)):
        vertical = verticals[position]
        if vertical["discharge"] == 0 or vertical["depth"] == 0:
            continue
        scale = 100 * gradient * vertical["discharge"] / (discharge * vertical["depth"])
        before, after = _neighbour(verticals, position, -1), _neighbour(verticals, position, 1)
        velocity += (scale * _unsounded(verticals, position, before, after) / 2) ** 2
        before, after = max(before, position - 1), min(after, position + 1)
        depth += (scale * _unsounded(verticals, position, before, after)) ** 2
    total["bed_slope_depth"], total["bed_slope_velocity"] = _expanded(depth), _expanded(velocity)
    total["uncertainty_bed_slope"] = math.sqrt(_measurement(total) + _expanded(depth + velocity) ** 2)


@inline
def table_warnings(count: int) -> int:
    return codes.UNCERTAINTY_UNDERSTATED if count < annex_d.FEWEST_VERTICALS else 0
