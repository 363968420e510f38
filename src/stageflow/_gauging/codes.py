"""The integers by which the kernels name methods, warnings and faults, and the words for each."""

SECTION_METHODS = ("mid_section", "mean_section", "horizontal_planes", "floats", "independent_verticals")
MID_SECTION, MEAN_SECTION, HORIZONTAL_PLANES, FLOATS, INDEPENDENT_VERTICALS = range(5)

# How a vertical got its velocity. Those before EDGE were measured.
VERTICAL_METHODS = (
    *("surface", "one_point", "two_point", "kreps", "three_point", "five_point", "six_point"),
    *("distribution", "integration", "given_mean", "float", "edge", "bathymetric"),
)
SURFACE, ONE_POINT, TWO_POINT, KREPS, THREE_POINT, FIVE_POINT, SIX_POINT = range(7)
DISTRIBUTION, INTEGRATION, GIVEN_MEAN, FLOAT, EDGE, BATHYMETRIC = range(7, 13)
NO_METHOD = -1

WARNINGS = {
    "FEW_VERTICALS": "fewer verticals than ISO 748 asks for at this width",
    "SEGMENT_OVER_5_PERCENT": "a segment carries over 5 % of the flow",
    "SEGMENT_OVER_10_PERCENT": "a segment carries over 10 % of the flow",
    "SHORT_EXPOSURE": "a velocity was observed for under 30 s, or a float for under 20 s",
    "POINTS_OVER_20_PERCENT": "neighbouring points of a velocity distribution differ by over 20 %",
    "CYCLES_OVER_10_PERCENT": "integration cycles differ by over 10 %",
    "ONE_CYCLE": "a vertical was integrated once, not twice",
    "LINE_OVER_30_DEGREES": "the sounding line leant by over 30 degrees",
    "NO_EDGE": "a channel ends at a measured vertical, so any flow beyond it is not counted",
    "COEFFICIENT_ASSUMED": "a surface velocity was multiplied by 0.85, for want of a coefficient",
    "STAGE_OUTSIDE_RANGE": "the stage is outside those at which the coefficient or curve was measured",
    "EXPONENT_ASSUMED": "an independent vertical was seen at too few stages to fit its curve",
    "REPEATED_POINT": "several velocities at one point were averaged",
    "MISSING_VELOCITY": "a row inside the channel has a point but no velocity",
    "METHOD_NOT_APPLIED": "a vertical lacks the points for the chosen method, and kept its own",
    "ESTIMATED_BESIDE_EDGE": "a velocity was estimated between an edge and the first measured vertical",
    "UNCERTAINTY_UNDERSTATED": "under 5 verticals, where the standard's table of uncertainty starts",
    "IMPLAUSIBLE_VELOCITY": "a mean velocity is over 10 m/s; check the units",
    "TIME_ZONE_ASSUMED": "the time has no zone and was taken as UTC; give the time zone",
    "DIFFERS_FROM_REPORTED": "the mid-section discharge is over 1 % from the figure in the file",
    "PROFILE_INCOMPLETE": "part of a distribution or integration is over 0.3 of the depth from any reading",
}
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

# What stops a gauging from being computed, as found by the kernels. Zero is none.
TWO_DEPTHS, TWO_VALUES, NO_DEPTH, UNKNOWN_POINTS, ICE_BELOW_BED, ZONES_TOO_DEEP = range(1, 7)
NO_VELOCITY, NO_WIDTH, INNER_EDGE, MIXED_FLOATS, CHANNEL_UNNAMED, NO_FLOW_AREA = range(7, 13)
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
}


def warning_names(bits: int) -> str:
    return "|".join(name for name, bit in _BIT.items() if bits & bit)
