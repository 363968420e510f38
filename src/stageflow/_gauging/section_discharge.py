"""The discharge of a gauging from its verticals (ISO 748, 8.1 and B.5).

Each function takes the verticals in order of channel and distance. Each method writes their segments and
the gauging's total. A vertical with no velocity is a bathymetric one, and has no segment of its own.
"""

import math

from stageflow._gauging import codes
from stageflow._gauging.annex_d import blend
from stageflow._gauging.edges import measured, water_between
from stageflow._gauging.kernel_records import Record, Records
from stageflow._gauging.profile import boundary_share
from stageflow._jit import inline, subroutine


@inline
def _panel_end(verticals: Records, start: int) -> int:
    """The next vertical with a velocity, which may be the first of the next channel."""
    after: int = verticals[start]["after"]
    return after if after > start else start + 1


@inline
def _froude_ratio(vertical: Record) -> float:
    return vertical["velocity"] / math.sqrt(vertical["depth"]) if vertical["depth"] > 0 else 0.0


@subroutine
def clear(verticals: Records) -> None:
    """Clear the segments, so that another method can sum the same verticals."""
    for position in range(len(verticals)):
        vertical = verticals[position]
        vertical["width"] = vertical["area"] = vertical["discharge"] = 0.0


@subroutine
def estimate_velocities(verticals: Records) -> None:
    """8.1.4 b: give bathymetric verticals a velocity, by interpolating velocity over root depth."""
    start = 0
    while start < len(verticals) - 1:
        end = _panel_end(verticals, start)
        left, right = verticals[start], verticals[end]
        for position in range(start + 1, end):
            vertical = verticals[position]
            share = (vertical["distance"] - left["distance"]) / (right["distance"] - left["distance"])
            ratio = blend(_froude_ratio(left), _froude_ratio(right), share)
            vertical["velocity"] = ratio * math.sqrt(vertical["depth"])
            verticals[position - 1]["after"] = verticals[position + 1]["before"] = position
            if not (measured(left) and measured(right)):
                vertical["warnings"] |= codes.ESTIMATED_BESIDE_EDGE
        start = end


@inline
def _area_before(near: Record, far: Record, limit: float) -> float:
    """The area over a straight bed between two neighbouring soundings, as far as the distance `limit`."""
    gap = far["distance"] - near["distance"]
    span = min(max(limit - near["distance"], 0.0), gap)
    return float(span * blend(near["depth"], far["depth"], span / gap / 2))


@inline
def _share_out(verticals: Records, start: int, end: int, limit: float) -> None:
    """Add the water between two verticals to their segments, which meet at the distance `limit`."""
    left, right = verticals[start], verticals[end]
    if end == start + 1 and not water_between(left, right):
        return
    left["width"] += limit - left["distance"]
    right["width"] += right["distance"] - limit
    for position in range(start, end):
        near, far = verticals[position], verticals[position + 1]
        before = _area_before(near, far, limit)
        left["area"] += before
        right["area"] += _area_before(near, far, math.inf) - before


@inline
def _multiply_out(verticals: Records, total: Record) -> None:
    discharge = area = 0.0
    for position in range(len(verticals)):
        vertical = verticals[position]
        if not math.isnan(vertical["velocity"]):
            vertical["discharge"] = vertical["area"] * vertical["velocity"]
        discharge += vertical["discharge"]
        area += vertical["area"]
    total["discharge"], total["area"] = discharge, area


@subroutine
def mid_section(verticals: Records, total: Record) -> None:
    """Formula 13, with the areas corrected by any bathymetric verticals (8.1.4 a).

    Each sounding's depth applies half way to the next sounding. Each strip of that area joins the segment
    of the nearest vertical that has a velocity.
    """
    for position in range(len(verticals) - 1):
        near, far = verticals[position], verticals[position + 1]
        if not water_between(near, far):
            continue
        left, right = verticals[far["before"]], verticals[near["after"]]
        half = (far["distance"] - near["distance"]) / 2
        reach = ((left["distance"] - near["distance"]) + (right["distance"] - near["distance"])) / 2
        of_near = 0.0 if reach < 0 else half if reach > half else reach
        of_far = 0.0 if reach < half else half if reach > 2 * half else reach - half
        left["width"] += of_near + of_far
        left["area"] += of_near * near["depth"] + of_far * far["depth"]
        right["width"] += 2 * half - of_near - of_far
        right["area"] += (half - of_near) * near["depth"] + (half - of_far) * far["depth"]
    _multiply_out(verticals, total)


@inline
def still_edge(vertical: Record) -> bool:
    return bool(vertical["method"] == codes.EDGE and vertical["velocity"] == 0)


@subroutine
def mean_section(verticals: Records, choices: Record, total: Record) -> None:
    """Formula 11, or formula 4 beside an edge. Each panel is stored on the vertical that starts it."""
    start, discharge, area = 0, 0.0, 0.0
    while start < len(verticals) - 1:
        end = _panel_end(verticals, start)
        left, right = verticals[start], verticals[end]
        _share_out(verticals, start, end, right["distance"])
        share = 0.5
        if choices["power_law_edges"] and (still_edge(left) or still_edge(right)):
            share = boundary_share(right["exponent"] if still_edge(left) else left["exponent"])
        left["discharge"] = left["area"] * share * (left["velocity"] + right["velocity"])
        discharge, area, start = discharge + left["discharge"], area + left["area"], end
    total["discharge"], total["area"] = discharge, area


@subroutine
def float_segments(verticals: Records, total: Record) -> None:
    """Formula B.1. Segments meet half way between the floats' paths, and the outer ones reach the banks."""
    start = 0
    while start < len(verticals) - 1:
        end = _panel_end(verticals, start)
        left, right = verticals[start], verticals[end]
        share = 0.0 if not measured(left) else 0.5 if measured(right) else 1.0
        _share_out(verticals, start, end, blend(left["distance"], right["distance"], share))
        start = end
    given = False
    for position in range(len(verticals)):
        given |= measured(verticals[position]) and not math.isnan(verticals[position]["given_area"])
    for position in range(len(verticals) if given else 0):
        verticals[position]["area"] = (
            verticals[position]["given_area"] if measured(verticals[position]) else 0.0
        )
    _multiply_out(verticals, total)
