"""The numeric columns of the gauging table: what each measures, and the values it may hold."""

import math
from typing import Literal, NamedTuple

# Codes for no value, matched before any conversion of units.
_NO_VALUE = (-777.0, -999.0, -999.9, -6999.0, -9999.0, -32768.0, -99999.0, -999999.0, 99999.0)


class Column(NamedTuple):
    quantity: Literal["length", "velocity", "area", "discharge", "seconds", "degrees", "fraction", "number"]
    low: float = -math.inf
    high: float = math.inf
    allowed: str = "a number"
    markers: tuple[float, ...] = _NO_VALUE


_TINY = 1e-300
_LENGTH = Column("length", 0, allowed="0 or more")
_AREA = Column("area", 0, allowed="0 or more")
_POSITIVE = Column("number", _TINY, allowed="over 0")
_DURATION = Column("seconds", _TINY, allowed="over 0")
_FACTOR = Column("number", -2, 2, "a coefficient from -2 to 2")

COLUMNS = {
    "stage": Column("length"),
    "stage_opposite": Column("length"),
    "distance": Column("length", markers=()),
    "distance_downstream": Column("length", markers=()),
    "depth": _LENGTH,
    "point": Column("fraction", 0, 1, "a fraction of the depth, from 0 (the surface) to 1 (the bed)"),
    "velocity": Column("velocity"),
    "angle": Column("degrees", -180, 360, "in degrees, from -180 to 360"),
    "factor": _FACTOR,
    "exposure": _DURATION,
    "ice": _LENGTH,
    "slush": _LENGTH,
    "edge_factor": _FACTOR,
    "exponent": _POSITIVE,
    "chezy": _POSITIVE,
    "reference_velocity": Column("velocity"),
    "revolutions": Column("number"),
    "meter_slope": Column("length", _TINY, allowed="over 0"),
    "meter_intercept": Column("velocity"),
    "meter_size": Column("length", _TINY, allowed="over 0"),
    "line_length": _LENGTH,
    "line_angle": Column("degrees", 0, 89, "in degrees from the vertical, from 0 to 89"),
    "reel_height": _LENGTH,
    "cycle": Column("number"),
    "lowering_speed": Column("velocity", _TINY, allowed="over 0"),
    "unmeasured_top": _LENGTH,
    "unmeasured_bottom": _LENGTH,
    "travel_distance": Column("length", _TINY, allowed="over 0"),
    "travel_time": _DURATION,
    "depth_downstream": _LENGTH,
    "area": _AREA,
    "area_downstream": _AREA,
    "reported_discharge": Column("discharge"),
}
TEXT_COLUMNS = ("gauging", "station", "channel", "meter")
