"""Where the water ends. A dry vertical is an edge wherever it lies, so banks and islands add no width."""

import math

from stageflow._gauging import codes
from stageflow._gauging.kernel_records import Record, Records
from stageflow._jit import inline, subroutine


@inline
def measured(vertical: Record) -> bool:
    return bool(vertical["method"] < codes.EDGE)


@inline
def water_between(near: Record, far: Record) -> bool:
    """Whether there is water between two neighbouring soundings."""
    return bool(near["channel"] == far["channel"] and (near["depth"] != 0 or far["depth"] != 0))


@subroutine
def _close(edge: Record, neighbour: Record) -> None:
    """Make a dry or outermost vertical a water's edge, unless it was measured in the water."""
    has_factor = not math.isnan(edge["edge_factor"])
    if not measured(edge):
        edge["velocity"] = neighbour["velocity"] if has_factor and measured(neighbour) else 0.0
        edge["variance_points"] = neighbour["variance_points"]
        edge["variance_meter"] = neighbour["variance_meter"]
        edge["variance_exposure"] = neighbour["variance_exposure"]
    elif not has_factor and edge["depth"] != 0:
        if edge["velocity"] != 0 and math.isnan(edge["given_area"]):
            edge["warnings"] |= codes.NO_EDGE
        if edge["velocity"] != 0 or edge["method"] != codes.GIVEN_MEAN:  # a typed 0 marks a wall
            return
    if has_factor:
        edge["velocity"] *= edge["edge_factor"]
    edge["method"] = codes.EDGE
    edge["warnings"] &= ~(codes.MISSING_VELOCITY | codes.SHORT_EXPOSURE | codes.REPEATED_POINT)


@subroutine
def find(verticals: Records, total: Record) -> None:
    """Close each stretch of water, link the verticals that have a velocity, and add up the width.

    The width stays unknown for a float gauging that gives areas and no banks.
    """
    before, shore, width = 0, 0.0, 0.0
    for position in range(len(verticals)):
        here = verticals[position]
        first = position == 0 or verticals[position - 1]["channel"] != here["channel"]
        last = position == len(verticals) - 1 or verticals[position + 1]["channel"] != here["channel"]
        water_before = not first and water_between(verticals[position - 1], here)
        water_after = not last and water_between(here, verticals[position + 1])
        if first and last and math.isnan(here["given_area"]):
            total["fault"], total["fault_row"] = codes.NO_WIDTH, here["row"]
        if water_before and water_after and not math.isnan(here["edge_factor"]):
            total["fault"], total["fault_row"] = codes.INNER_EDGE, here["row"]
        here["before"], here["after"] = position if first else before, position
        if first or last or here["depth"] == 0:
            inward = position + 1 if water_after else here["before"]
            while position < inward < len(verticals) - 1 and math.isnan(verticals[inward]["velocity"]):
                inward += 1
            _close(here, verticals[inward] if verticals[inward]["channel"] == here["channel"] else here)
        if (first or last) and not math.isnan(here["given_area"]):
            width = math.nan
        if not math.isnan(here["velocity"]):
            for earlier in range(here["before"], position):
                verticals[earlier]["after"] = position
            before = position
        if not water_before:
            shore = here["distance"]
        elif not water_after:
            width += here["distance"] - shore
    total["width"] = width
