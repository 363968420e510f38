"""The numeric columns of the gauging table: what each measures, and the values it may hold."""

import math
from typing import Literal, NamedTuple

# Codes for no value, matched before any conversion of units.
_NO_VALUE = (-777.0, -999.0, -999.9, -6999.0, -9999.0, -32768.0, -99999.0, -999999.0, 99999.0)


class MeasuredColumn(NamedTuple):
    quantity: Literal["length", "velocity", "area", "discharge", "seconds", "degrees", "fraction", "number"]
    low: float = -math.inf
    high: float = math.inf
    allowed: str = "a number"
    markers: tuple[float, ...] = _NO_VALUE


_TINY = 1e-300
_LENGTH = MeasuredColumn("length", 0, allowed="0 or more")
_AREA = MeasuredColumn("area", 0, allowed="0 or more")
_POSITIVE = MeasuredColumn("number", _TINY, allowed="over 0")
_DURATION = MeasuredColumn("seconds", _TINY, allowed="over 0")
_FACTOR = MeasuredColumn("number", -2, 2, "a coefficient from -2 to 2")

COLUMNS = {
    "stage": MeasuredColumn("length"),
    "stage_opposite": MeasuredColumn("length"),
    "distance": MeasuredColumn("length", markers=()),
    "distance_downstream": MeasuredColumn("length", markers=()),
    "depth": _LENGTH,
    "point": MeasuredColumn("fraction", 0, 1, "a fraction of the depth, from 0 (the surface) to 1 (the bed)"),
    "velocity": MeasuredColumn("velocity"),
    "angle": MeasuredColumn("degrees", -180, 360, "in degrees, from -180 to 360"),
    "factor": _FACTOR,
    "exposure": _DURATION,
    "ice": _LENGTH,
    "slush": _LENGTH,
    "edge_factor": _FACTOR,
    "exponent": _POSITIVE,
    "chezy": _POSITIVE,
    "reference_velocity": MeasuredColumn("velocity"),
    "revolutions": MeasuredColumn("number"),
    "meter_slope": MeasuredColumn("length", _TINY, allowed="over 0"),
    "meter_intercept": MeasuredColumn("velocity"),
    "meter_size": MeasuredColumn("length", _TINY, allowed="over 0"),
    "line_length": _LENGTH,
    "line_angle": MeasuredColumn("degrees", 0, 89, "in degrees from the vertical, from 0 to 89"),
    "reel_height": _LENGTH,
    "cycle": MeasuredColumn("number"),
    "lowering_speed": MeasuredColumn("velocity", _TINY, allowed="over 0"),
    "unmeasured_top": _LENGTH,
    "unmeasured_bottom": _LENGTH,
    "travel_distance": MeasuredColumn("length", _TINY, allowed="over 0"),
    "travel_time": _DURATION,
    "depth_downstream": _LENGTH,
    "area": _AREA,
    "area_downstream": _AREA,
    "reported_discharge": MeasuredColumn("discharge"),
}
TEXT_COLUMNS = ("gauging", "station", "channel", "meter")
