"""The mean-section method over horizontal planes (ISO 748, 8.3)."""

from stageflow._gauging import codes
from stageflow._gauging.kernel_records import Record, Records
from stageflow._gauging.profile import boundary_share, power_law, velocity_at
from stageflow._gauging.section_discharge import still_edge
from stageflow._jit import inline, subroutine

_LAYERS = 200


@inline
def _velocity(vertical: Record, store: Records, level: float) -> float:
    """The velocity at `level` below the surface: as measured, or on a power law with the vertical's mean."""
    point, exponent = level / vertical["depth"], vertical["exponent"]
    if codes.FIVE_POINT <= vertical["method"] <= codes.DISTRIBUTION:
        readings = store[vertical["first_reading"] : vertical["first_reading"] + vertical["points"]]
        return float(vertical["factor"] * velocity_at(readings, point, exponent, vertical["ice"] > 0))
    return power_law(vertical["velocity"] / boundary_share(exponent), 1 - point, exponent)


@subroutine
def _plane(channel: Records, store: Records, level: float) -> tuple[float, float]:
    """The wet width of a plane and its mean velocity, with formula 4 beside the bed and walls."""
    width = flow = previous = 0.0
    for position in range(len(channel)):
        right = channel[position]
        velocity = _velocity(right, store, level) if right["depth"] > level else 0.0
        left = channel[max(position - 1, 0)]
        deeper, shallower = max(left["depth"], right["depth"]), min(left["depth"], right["depth"])
        if deeper > level:
            span = right["distance"] - left["distance"]
            if shallower <= level:
                span *= (deeper - level) / (deeper - shallower)
            bounded = shallower <= level or still_edge(left) or still_edge(right)
            exponent = right["exponent"] if previous == 0 else left["exponent"]
            width += span
            flow += span * (previous + velocity) * (boundary_share(exponent) if bounded else 0.5)
        previous = velocity
    return width, flow / width if width > 0 else 0.0


@subroutine
def horizontal_planes(channel: Records, store: Records) -> float:
    """The discharge of a channel whose verticals all have a velocity."""
    deepest = channel[0]
    for position in range(len(channel)):
        if channel[position]["depth"] > deepest["depth"]:
            deepest = channel[position]
    thickness = deepest["depth"] / _LAYERS
    width, velocity = _plane(channel, store, 0.0)
    discharge = 0.0
    for layer in range(1, _LAYERS):
        next_width, next_velocity = _plane(channel, store, layer * thickness)
        discharge += thickness * (width + next_width) * (velocity + next_velocity) / 4
        width, velocity = next_width, next_velocity
    bed_width, _ = _plane(channel, store, deepest["depth"] * (1 - 1e-9))
    last_layer = thickness * (width + bed_width) / 2 * velocity * boundary_share(deepest["exponent"])
    return float(discharge + last_layer)
