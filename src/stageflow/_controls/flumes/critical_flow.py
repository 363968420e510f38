"""Critical flow in a trapezoidal throat, solved together with the velocity head of the approach.

With A and T the throat's area and top width at the critical depth y, Q^2 = g A^3 / T. The energy there equals
that upstream, where the area is A1 and the head over the boundary layer is he. So y is the lower root of

    F(y) = y + (A / 2T) (1 - alpha (A / A1)^2) - he

F peaks where alpha A^2 = A1^2, so there is a root exactly when alpha A(he)^2 <= A1^2. Newton's method crawls
as the two roots meet. Each step here solves F's local parabola instead, which does not.
"""

import math
from typing import NamedTuple

from stageflow._arrays import Floats
from stageflow._jit import inline, kernel

_STEPS = 3


class Trapezoid(NamedTuple):
    width: float  # of the bed
    side_slope: float  # horizontal to 1 vertical


@inline
def area(section: Trapezoid, depth: float) -> float:
    return depth * (section.width + section.side_slope * depth)


@inline
def top_width(section: Trapezoid, depth: float) -> float:
    return section.width + 2.0 * section.side_slope * depth


@inline
def froude_squared(section: Trapezoid, depth: float, discharge: float, gravity: float) -> float:
    wetted = area(section, depth)
    return discharge * discharge * top_width(section, depth) / (gravity * wetted * wetted * wetted)


@inline
def velocity_head(section: Trapezoid, depth: float, discharge: float, gravity: float) -> float:
    wetted = area(section, depth)
    return discharge * discharge / (2.0 * gravity * wetted * wetted)


@inline
def _nearer(throat: Trapezoid, head: float, crowding: float, depth: float) -> float:
    """One step towards the root. `crowding` is alpha / A1^2."""
    wetted, top = area(throat, depth), top_width(throat, depth)
    per_top = 1.0 / top
    mean_depth, flare = wetted * per_top, throat.side_slope * per_top
    room, growth = 1.0 - crowding * wetted * wetted, 1.5 - flare * mean_depth
    excess, slope = depth + 0.5 * mean_depth * room - head, growth * room
    curvature = flare * (4.0 * flare * mean_depth - 1.0) * room - 2.0 * growth * crowding * wetted * top
    spread = math.sqrt(max(slope * slope - 2.0 * excess * curvature, 0.0))
    return min(depth - 2.0 * excess / max(slope + spread, 1e-12), head)


@kernel
def critical_depths(
    head: Floats,
    throat: Trapezoid,
    layer: float,
    approach: Trapezoid,
    height: float,
    coriolis: float,
    crowding: Floats,
    depth: Floats,
) -> None:
    """Fill `depth` with y: 0 inside the boundary layer, and NaN where the throat does not control."""
    for i in range(head.size):
        effective = max(head[i] - layer, 0.0)
        crowding[i] = coriolis / area(approach, head[i] + height) ** 2
        depth[i] = 0.75 * effective
    for _ in range(_STEPS):
        for i in range(head.size):
            depth[i] = _nearer(throat, max(head[i] - layer, 0.0), crowding[i], depth[i])
    for i in range(head.size):
        controls = crowding[i] * area(throat, max(head[i] - layer, 0.0)) ** 2 <= 1.0
        depth[i] = 0.0 if head[i] <= layer else (depth[i] if controls else math.nan)
