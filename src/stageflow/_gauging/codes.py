"""The integers by which the kernels name methods, warnings and faults, and their names."""

SECTION_METHODS = (
    "mid_section",
    "mean_section",
    "horizontal_planes",
    "floats",
    "independent_verticals",
    "float_curve",
)
MID_SECTION, MEAN_SECTION, HORIZONTAL_PLANES, FLOATS, INDEPENDENT_VERTICALS, FLOAT_CURVE = range(6)

# How a vertical got its velocity. Those before EDGE were measured.
VERTICAL_METHODS = (
    *("surface", "one_point", "two_point", "kreps", "three_point", "five_point", "six_point"),
    *("distribution", "integration", "given_mean", "float", "edge", "bathymetric"),
)
SURFACE, ONE_POINT, TWO_POINT, KREPS, THREE_POINT, FIVE_POINT, SIX_POINT = range(7)
DISTRIBUTION, INTEGRATION, GIVEN_MEAN, FLOAT, EDGE, BATHYMETRIC = range(7, 13)
NO_METHOD = -1

# docs/gaugings.md says what each means.
WARNINGS = (
    *("FEW_VERTICALS", "SEGMENT_OVER_5_PERCENT", "SEGMENT_OVER_10_PERCENT"),
    *("SHORT_EXPOSURE", "POINTS_OVER_20_PERCENT", "CYCLES_OVER_10_PERCENT"),
    *("ONE_CYCLE", "LINE_OVER_30_DEGREES", "NO_EDGE"),
    *("COEFFICIENT_ASSUMED", "STAGE_OUTSIDE_RANGE", "EXPONENT_ASSUMED"),
    *("REPEATED_POINT", "MISSING_VELOCITY", "METHOD_NOT_APPLIED"),
    *("ESTIMATED_BESIDE_EDGE", "UNCERTAINTY_UNDERSTATED", "IMPLAUSIBLE_VELOCITY"),
    *("TIME_ZONE_ASSUMED", "DIFFERS_FROM_REPORTED", "PROFILE_INCOMPLETE"),
    *("UNDER_ICE", "SLUSH_OVER_25_PERCENT", "DEAD_WATER_OVER_10_PERCENT"),
    *("INTEGRATION_TOO_FAST", "INTEGRATION_TOO_SHORT", "INTEGRATION_TOO_SHALLOW"),
    *("TOO_SHALLOW_FOR_METER", "METER_BREAKS_SURFACE", "VERTICALS_TOO_CLOSE"),
    *("VERY_FEW_VERTICALS", "UNDER_THREE_FLOAT_PATHS", "SEVERAL_METER_EQUATIONS"),
    *("FEW_RADAR_VELOCITIES", "TOO_SLOW_FOR_RADAR", "TOO_SHALLOW_FOR_RADAR", "RADAR_AXIS_NOT_PROFILED"),
)
_BIT = {name: 1 << position for position, name in enumerate(WARNINGS)}
FEW_VERTICALS = _BIT["FEW_VERTICALS"]
SEGMENT_OVER_5_PERCENT = _BIT["SEGMENT_OVER_5_PERCENT"]
SEGMENT_OVER_10_PERCENT = _BIT["SEGMENT_OVER_10_PERCENT"]
SHORT_EXPOSURE = _BIT["SHORT_EXPOSURE"]
POINTS_OVER_20_PERCENT = _BIT["POINTS_OVER_20_PERCENT"]
CYCLES_OVER_10_PERCENT = _BIT["CYCLES_OVER_10_PERCENT"]
ONE_CYCLE = _BIT["ONE_CYCLE"]
LINE_OVER_30_DEGREES = _BIT["LINE_OVER_30_DEGREES"]
NO_EDGE = _BIT["NO_EDGE"]
COEFFICIENT_ASSUMED = _BIT["COEFFICIENT_ASSUMED"]
STAGE_OUTSIDE_RANGE = _BIT["STAGE_OUTSIDE_RANGE"]
EXPONENT_ASSUMED = _BIT["EXPONENT_ASSUMED"]
REPEATED_POINT = _BIT["REPEATED_POINT"]
MISSING_VELOCITY = _BIT["MISSING_VELOCITY"]
METHOD_NOT_APPLIED = _BIT["METHOD_NOT_APPLIED"]
ESTIMATED_BESIDE_EDGE = _BIT["ESTIMATED_BESIDE_EDGE"]
UNCERTAINTY_UNDERSTATED = _BIT["UNCERTAINTY_UNDERSTATED"]
IMPLAUSIBLE_VELOCITY = _BIT["IMPLAUSIBLE_VELOCITY"]
TIME_ZONE_ASSUMED = _BIT["TIME_ZONE_ASSUMED"]
DIFFERS_FROM_REPORTED = _BIT["DIFFERS_FROM_REPORTED"]
PROFILE_INCOMPLETE = _BIT["PROFILE_INCOMPLETE"]
UNDER_ICE = _BIT["UNDER_ICE"]
SLUSH_OVER_25_PERCENT = _BIT["SLUSH_OVER_25_PERCENT"]
DEAD_WATER_OVER_10_PERCENT = _BIT["DEAD_WATER_OVER_10_PERCENT"]
INTEGRATION_TOO_FAST = _BIT["INTEGRATION_TOO_FAST"]
INTEGRATION_TOO_SHORT = _BIT["INTEGRATION_TOO_SHORT"]
INTEGRATION_TOO_SHALLOW = _BIT["INTEGRATION_TOO_SHALLOW"]
TOO_SHALLOW_FOR_METER = _BIT["TOO_SHALLOW_FOR_METER"]
METER_BREAKS_SURFACE = _BIT["METER_BREAKS_SURFACE"]
VERTICALS_TOO_CLOSE = _BIT["VERTICALS_TOO_CLOSE"]
VERY_FEW_VERTICALS = _BIT["VERY_FEW_VERTICALS"]
UNDER_THREE_FLOAT_PATHS = _BIT["UNDER_THREE_FLOAT_PATHS"]
SEVERAL_METER_EQUATIONS = _BIT["SEVERAL_METER_EQUATIONS"]
FEW_RADAR_VELOCITIES = _BIT["FEW_RADAR_VELOCITIES"]
TOO_SLOW_FOR_RADAR = _BIT["TOO_SLOW_FOR_RADAR"]
TOO_SHALLOW_FOR_RADAR = _BIT["TOO_SHALLOW_FOR_RADAR"]
RADAR_AXIS_NOT_PROFILED = _BIT["RADAR_AXIS_NOT_PROFILED"]

# What stops a gauging from being computed, as found by the kernels. Zero is none.
TWO_DEPTHS, TWO_VALUES, NO_DEPTH, UNKNOWN_POINTS, ICE_BELOW_BED, ZONES_TOO_DEEP = range(1, 7)
NO_VELOCITY, NO_WIDTH, INNER_EDGE, MIXED_FLOATS, CHANNEL_UNNAMED, NO_FLOW_AREA, TOO_LARGE = range(7, 14)
FAULTS = {
    TWO_DEPTHS: "two depths at one distance; give one, or give each gauging or channel its own id",
    TWO_VALUES: "the rows of one vertical differ in ice, factor, area or unmeasured zones; give one value",
    NO_DEPTH: "the vertical has no depth; give one (0 at a water's edge)",
    UNKNOWN_POINTS: (
        "the points of this vertical fit no method; give 0 (surface), 0.6, 0.2 + 0.8, 0 + 0.62, "
        "0.2 + 0.6 + 0.8, four points or more, or one point with a factor, "
        "or choose the velocity method distribution"
    ),
    ICE_BELOW_BED: "the ice reaches below the bed; give the depth from the water surface, ice included",
    ZONES_TOO_DEEP: "the unmeasured zones fill the whole depth; correct them or the depth",
    NO_VELOCITY: "no row has a velocity; give at least one",
    NO_WIDTH: "the channel has only one distance; add its water's edges",
    INNER_EDGE: "an edge lies inside a channel; give each side of a pier or island its own channel",
    MIXED_FLOATS: "floats are mixed with other velocities, or only some have an area; use one kind",
    CHANNEL_UNNAMED: "the row has no channel, though others of its gauging do; name it",
    NO_FLOW_AREA: "every depth is zero; give the depths",
    TOO_LARGE: "a distance, depth or velocity is too large to be a measurement; correct it",
}


def warning_names(bits: int) -> str:
    return "|".join(name for name, bit in _BIT.items() if bits & bit)
