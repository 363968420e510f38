"""The discharge of one channel from its verticals (ISO 748, 8.1 and B.5).

Each function takes the verticals in order of distance, and each method writes their segments' width, area
and discharge. A vertical with no velocity is a bathymetric one, and has no segment of its own.
A dry one is a water's edge wherever it lies, so banks and islands add no width and no verticals.
"""

import math

from stageflow._gauging import codes
from stageflow._gauging.annex_d import blend
from stageflow._gauging.profile import boundary_share
from stageflow._gauging.records import Record, Records
from stageflow._jit import inline, subroutine


@inline
def measured(vertical: Record) -> bool:
    return bool(vertical["method"] < codes.EDGE)


@inline
def next_with_velocity(channel: Records, position: int, step: int) -> int:
    """The nearest vertical with a velocity in the direction of `step`, or `position` if there is none."""
    other = position + step
    while 0 <= other < len(channel):
        if not math.isnan(channel[other]["velocity"]):
            return other
        other += step
    return position


@inline
def dry(vertical: Record) -> bool:
    """Whether no water stands here: the bed is bare, or the ice rests on it."""
    return bool(vertical["depth"] == 0 and math.isnan(vertical["given_area"]))


@inline
def wet_width(near: Record, far: Record) -> float:
    """The water surface between two neighbouring soundings."""
    return 0.0 if dry(near) and dry(far) else float(far["distance"] - near["distance"])


@subroutine
def close_edge(channel: Records, position: int, inward: int) -> None:
    """Make a dry or outermost vertical a water's edge, unless it was measured in the water."""
    edge = channel[position]
    if measured(edge) and math.isnan(edge["edge_factor"]) and not dry(edge):
        if edge["depth"] > 0 and edge["velocity"] != 0 and math.isnan(edge["given_area"]):
            edge["warnings"] |= codes.NO_EDGE
        still_wall = edge["method"] == codes.GIVEN_MEAN and edge["velocity"] == 0
        if not still_wall:
            return
    if not measured(edge):
        neighbour = channel[next_with_velocity(channel, position, inward)]
        borrows = measured(neighbour) and not math.isnan(edge["edge_factor"])
        edge["velocity"] = neighbour["velocity"] if borrows else 0.0
        edge["variance_points"] = neighbour["variance_points"]
        edge["variance_meter"] = neighbour["variance_meter"]
        edge["variance_exposure"] = neighbour["variance_exposure"]
    if not math.isnan(edge["edge_factor"]):
        edge["velocity"] *= edge["edge_factor"]
    edge["method"] = codes.EDGE
    edge["warnings"] &= ~(codes.MISSING_VELOCITY | codes.SHORT_EXPOSURE | codes.REPEATED_POINT)


@inline
def _froude_ratio(vertical: Record) -> float:
    return vertical["velocity"] / math.sqrt(vertical["depth"]) if vertical["depth"] > 0 else 0.0


@subroutine
def estimate_velocities(channel: Records) -> None:
    """8.1.4 b: give bathymetric verticals a velocity, by interpolating velocity over root depth."""
    start = 0
    while start < len(channel) - 1:
        end = next_with_velocity(channel, start, 1)
        left, right = channel[start], channel[end]
        for position in range(start + 1, end):
            vertical = channel[position]
            share = (vertical["distance"] - left["distance"]) / (right["distance"] - left["distance"])
            ratio = blend(_froude_ratio(left), _froude_ratio(right), share)
            vertical["velocity"] = ratio * math.sqrt(vertical["depth"])
            if not (measured(left) and measured(right)):
                vertical["warnings"] |= codes.ESTIMATED_BESIDE_EDGE
        start = end


@inline
def _clear(channel: Records) -> None:
    for position in range(len(channel)):
        channel[position]["width"] = channel[position]["area"] = channel[position]["discharge"] = 0.0


@inline
def _area_before(near: Record, far: Record, limit: float, stepped: bool) -> float:
    """The area between two neighbouring soundings, as far as the distance `limit`.

    The bed is a straight line between them, or, if `stepped`, holds each depth to half way.
    """
    gap = far["distance"] - near["distance"]
    span = min(max(limit - near["distance"], 0.0), gap)
    if stepped:
        return float(near["depth"] * min(span, gap / 2) + far["depth"] * max(span - gap / 2, 0.0))
    return float(span * blend(near["depth"], far["depth"], span / gap / 2))


@inline
def _share_out(channel: Records, start: int, end: int, limit: float, stepped: bool) -> None:
    """Add the water between two verticals to their segments, which meet at the distance `limit`."""
    left, right = channel[start], channel[end]
    if end == start + 1 and wet_width(left, right) == 0:
        return
    left["width"] += limit - left["distance"]
    right["width"] += right["distance"] - limit
    for position in range(start, end):
        near, far = channel[position], channel[position + 1]
        before = _area_before(near, far, limit, stepped)
        left["area"] += before
        right["area"] += _area_before(near, far, math.inf, stepped) - before


@inline
def _multiply_out(channel: Records) -> None:
    for position in range(len(channel)):
        vertical = channel[position]
        if not math.isnan(vertical["velocity"]):
            vertical["discharge"] = vertical["area"] * vertical["velocity"]


@subroutine
def mid_section(channel: Records) -> None:
    """Formula 13, with the areas corrected by any bathymetric verticals (8.1.4 a)."""
    _clear(channel)
    start = 0
    while start < len(channel) - 1:
        end = next_with_velocity(channel, start, 1)
        _share_out(channel, start, end, (channel[start]["distance"] + channel[end]["distance"]) / 2, True)
        start = end
    _multiply_out(channel)


@inline
def still_edge(vertical: Record) -> bool:
    return bool(vertical["method"] == codes.EDGE and vertical["velocity"] == 0)


@subroutine
def mean_section(channel: Records, power_law_edges: bool) -> None:
    """Formula 11, or formula 4 beside an edge. Each vertical holds the panel that follows it."""
    _clear(channel)
    start = 0
    while start < len(channel) - 1:
        end = next_with_velocity(channel, start, 1)
        left, right = channel[start], channel[end]
        _share_out(channel, start, end, right["distance"], False)
        share = 0.5
        if power_law_edges and (still_edge(left) or still_edge(right)):
            share = boundary_share(right["exponent"] if still_edge(left) else left["exponent"])
        left["discharge"] = left["area"] * share * (left["velocity"] + right["velocity"])
        start = end


@subroutine
def float_segments(channel: Records) -> None:
    """Formula B.1. Segments meet half way between the floats' paths, and the outer ones reach the banks."""
    _clear(channel)
    start = 0
    while start < len(channel) - 1:
        end = next_with_velocity(channel, start, 1)
        left, right = channel[start], channel[end]
        share = 0.0 if not measured(left) else 0.5 if measured(right) else 1.0
        _share_out(channel, start, end, blend(left["distance"], right["distance"], share), False)
        start = end
    given = False
    for position in range(len(channel)):
        given |= measured(channel[position]) and not math.isnan(channel[position]["given_area"])
    for position in range(len(channel) if given else 0):
        channel[position]["area"] = channel[position]["given_area"] if measured(channel[position]) else 0.0
    _multiply_out(channel)
