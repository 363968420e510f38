"""The sums over a gauging's verticals that its uncertainties need (ISO 748, clause 9).

Each takes the verticals, with their mid-section segments, and writes relative variances in percent squared
to the components of the total. `uncertainty_budget` combines them.
"""

import math

from stageflow._gauging import codes
from stageflow._gauging.annex_d import blend
from stageflow._gauging.kernel_records import Record, Records
from stageflow._jit import inline, subroutine

_FEWEST_FOR_IVE = 10  # 9.5


@subroutine
def iso(verticals: Records, choices: Record, total: Record) -> None:
    """The sums of formula 19. That for width assumes an uncertainty of 1 %, and is scaled later."""
    width = depth = points = meter = exposure = 0.0
    each = 1 / total["discharge"]
    for position in range(len(verticals)):
        vertical = verticals[position]
        share, metres = vertical["discharge"] * each, vertical["depth"]
        weight = share * share
        width += weight
        if metres <= choices["shallow"]:
            depth += weight * choices["variance_shallow"]
        else:
            depth += weight * (
                choices["variance_deep"] if metres > choices["deep"] else choices["variance_depth"]
            )
        points += weight * vertical["variance_points"]
        meter += weight * vertical["variance_meter"]
        exposure += weight * vertical["variance_exposure"]
    total["iso_width"], total["iso_depth"], total["iso_points"] = width, depth, points
    total["iso_meter"], total["iso_exposure"] = meter, exposure


@subroutine
def interpolated_variance(verticals: Records, choices: Record, total: Record) -> None:
    """9.5: the scatter of each vertical about the line through its neighbours, pooled over the channels."""
    count = 0
    depth_scatter = velocity_scatter = depth_weight = velocity_weight = 0.0
    for position in range(len(verticals)):
        vertical = verticals[position]
        if math.isnan(vertical["velocity"]):
            continue
        if vertical["depth"] > 0:  # a dry edge adds no error of depth, even if it has a velocity
            unit_flow = vertical["width"] * vertical["velocity"]
            depth_weight += unit_flow * unit_flow
        velocity_weight += vertical["area"] * vertical["area"]
        before, after = vertical["before"], vertical["after"]
        left, right = verticals[before], verticals[after]
        beside_an_edge = codes.EDGE in (left["method"], vertical["method"], right["method"])
        if beside_an_edge or left["before"] == before or right["after"] == after:
            continue
        share = (vertical["distance"] - left["distance"]) / (right["distance"] - left["distance"])
        weight = 0.5 / (1 - share + share * share)
        depth_error = vertical["depth"] - blend(left["depth"], right["depth"], share)
        velocity_error = vertical["velocity"] - blend(left["velocity"], right["velocity"], share)
        depth_scatter += depth_error * depth_error * weight
        velocity_scatter += velocity_error * velocity_error * weight
        count += 1
    if total["verticals"] >= _FEWEST_FOR_IVE and count > 1:
        percent = 1e4 / (total["discharge"] * total["discharge"])
        scatter, floor = depth_scatter / (count - 1), choices["ive_variance_floor"]
        total["ive_depth"] = percent * depth_weight * (scatter if scatter > floor else floor)
        total["ive_velocity"] = percent * velocity_weight * velocity_scatter / (count - 1)


@inline
def _unsounded(before: Record, here: Record, after: Record) -> float:
    """4 root 3 times the standard uncertainty of a segment's mean depth, for a bed gradient of 1."""
    left, right = here["distance"] - before["distance"], after["distance"] - here["distance"]
    return float((left * left + right * right) / (left + right))


@subroutine
def bed_slope(verticals: Records, choices: Record, total: Record) -> None:
    """In place of formula 19's term for the number of verticals, the bed's slope between them."""
    rise = depth = velocity = 0.0
    for position in range(len(verticals)):
        here = verticals[position]
        before = position - 1 if here["before"] < position else position
        after = position + 1 if here["after"] > position else position
        rise += abs(here["depth"] - verticals[before]["depth"])
        if here["discharge"] != 0 and here["depth"] != 0:
            flow = here["discharge"] / here["depth"]
            error = flow * _unsounded(verticals[before], here, verticals[after])
            depth += error * error
            if here["after"] - here["before"] > after - before:  # bathymetric verticals give no velocity
                error = flow * _unsounded(verticals[here["before"]], here, verticals[here["after"]])
            velocity += error * error
    gradient = rise / total["width"] if math.isnan(choices["bed_gradient"]) else choices["bed_gradient"]
    percent = 100 * gradient / (4 * math.sqrt(3) * total["discharge"])
    total["bed_slope_depth"] = percent * percent * depth
    total["bed_slope_velocity"] = percent * percent * velocity / 4
