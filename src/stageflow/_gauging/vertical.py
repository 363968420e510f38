"""The rows at one distance become one vertical: its depth, its method and its mean velocity."""

import math

from stageflow._gauging import annex_d, codes, profile
from stageflow._gauging.kernel_records import Record, Records
from stageflow._jit import inline, subroutine

ASSUMED_SURFACE_COEFFICIENT = 0.85  # 7.2.5 gives 0.84 to 0.90
_SHORTEST_EXPOSURE = 30.0  # 7.1.2
_SHORTEST_FLOAT_RUN = 20.0  # B.1.2
_VARIANCES = annex_d.POINTS**2


@inline
def _either(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value


@inline
def _differ(one: float, other: float) -> bool:
    """Whether two values differ. False if either was not given."""
    return abs(one - other) > 1e-9


@inline
def _merge(first: Record, row: Record) -> int:
    """Copy to a vertical's first row what only a later one gives. Returns the fault if they disagree."""
    if _differ(first["depth"], row["depth"]):
        return codes.TWO_DEPTHS
    if (
        _differ(first["ice"], row["ice"])
        or _differ(first["factor"], row["factor"])
        or _differ(first["area"], row["area"])
        or _differ(first["unmeasured_top"], row["unmeasured_top"])
        or _differ(first["unmeasured_bottom"], row["unmeasured_bottom"])
    ):
        return codes.TWO_VALUES
    first["depth"] = _either(first["depth"], row["depth"])
    first["ice"] = _either(first["ice"], row["ice"])
    first["factor"] = _either(first["factor"], row["factor"])
    first["area"] = _either(first["area"], row["area"])
    first["angle"] = _either(first["angle"], row["angle"])
    first["stage"] = _either(first["stage"], row["stage"])
    first["exponent"] = _either(first["exponent"], row["exponent"])
    first["unmeasured_top"] = _either(first["unmeasured_top"], row["unmeasured_top"])
    first["unmeasured_bottom"] = _either(first["unmeasured_bottom"], row["unmeasured_bottom"])
    return 0


@inline
def _open(vertical: Record, first: Record, choices: Record) -> None:
    vertical["channel"], vertical["distance"] = first["channel"], first["distance"]
    vertical["row"], vertical["stage"] = first["row"], first["stage"]
    vertical["ice"] = _either(first["ice"], 0.0)
    depth = first["depth"] - vertical["ice"]
    # A depth of zero means dry ground. A float's segment that has an area is wet, so its depth is unknown.
    vertical["depth"] = (math.nan if first["area"] > 0 else 0.0) if abs(depth) < 1e-9 else depth
    vertical["exponent"] = _either(first["exponent"], choices["exponent"])
    vertical["edge_factor"], vertical["given_area"] = first["edge_factor"], first["area"]
    vertical["velocity"] = vertical["surface_velocity"] = vertical["factor"] = math.nan
    vertical["variance_points"] = vertical["variance_meter"] = vertical["variance_exposure"] = 0.0
    vertical["width"] = vertical["area"] = vertical["discharge"] = 0.0
    vertical["method"], vertical["warnings"], vertical["points"] = codes.BATHYMETRIC, 0, 0


@inline
def _collect(rows: Records, vertical: Record, readings: Records, choices: Record) -> tuple[int, int]:
    """Write the readings. Returns the kinds of row seen, as bits, and the number of readings."""
    count = repeats = kinds = 0
    slowest, fastest, previous = math.inf, -math.inf, -2.0
    for position in range(len(rows)):
        row = rows[position]
        vertical["warnings"] |= int(row["warnings"])
        if math.isnan(row["velocity"]):
            vertical["warnings"] |= 0 if math.isnan(row["point"]) else codes.MISSING_VELOCITY
            continue
        angle = _either(row["angle"], rows[0]["angle"])
        velocity = row["velocity"] * (1.0 if math.isnan(angle) else math.cos(math.radians(angle)))
        slowest, fastest = min(slowest, velocity), max(fastest, velocity)
        kinds |= 1 << _kind(row)
        exposure = _either(
            row["exposure"], choices["exposure"] if math.isnan(row["travel_time"]) else math.inf
        )
        if exposure < _SHORTEST_EXPOSURE or row["travel_time"] < _SHORTEST_FLOAT_RUN:
            vertical["warnings"] |= codes.SHORT_EXPOSURE
        point = _either(row["point"], -1.0)
        if point != previous:
            reading = readings[count]
            count, repeats, previous = count + 1, 1, point
            reading["point"], reading["velocity"], reading["used"] = row["point"], velocity, 1
            reading["exposure"] = _either(row["exposure"], choices["exposure"])
        else:
            reading, repeats = readings[count - 1], repeats + 1
            reading["velocity"] += (velocity - reading["velocity"]) / repeats
            reading["exposure"] += _either(row["exposure"], choices["exposure"])
            vertical["warnings"] |= codes.REPEATED_POINT
    if kinds == 1 << codes.INTEGRATION and fastest - slowest > (0.1 + 1e-9) * max(fastest, -slowest):
        vertical["warnings"] |= codes.CYCLES_OVER_10_PERCENT
    return kinds, count


@inline
def _kind(row: Record) -> int:
    if not math.isnan(row["travel_time"]):
        return codes.FLOAT
    if not math.isnan(row["point"]):
        return codes.DISTRIBUTION
    zones = not (math.isnan(row["unmeasured_top"]) and math.isnan(row["unmeasured_bottom"]))
    return codes.INTEGRATION if zones or not math.isnan(row["cycle"]) else codes.GIVEN_MEAN


@inline
def _surface_coefficient(first: Record, vertical: Record) -> float:
    if math.isnan(first["factor"]) and math.isnan(first["surface_coefficient"]):
        vertical["warnings"] |= codes.COEFFICIENT_ASSUMED
    return _either(first["surface_coefficient"], ASSUMED_SURFACE_COEFFICIENT)


@inline
def _from_points(first: Record, vertical: Record, readings: Records, choices: Record) -> None:
    """Set the method, the mean and its default coefficient, which stays NaN where there is none."""
    filled = profile.assign_slots(readings)
    method = profile.recognise(filled, len(readings))
    if choices["velocity_method"] != codes.NO_METHOD:
        if profile.has_points_for(choices["velocity_method"], filled, len(readings)):
            method = choices["velocity_method"]
        else:
            vertical["warnings"] |= codes.METHOD_NOT_APPLIED
    under_ice = vertical["ice"] > 0
    if filled & (1 << profile.AT_SURFACE):
        vertical["surface_velocity"] = readings[0]["velocity"]
    if method == codes.DISTRIBUTION:
        vertical["velocity"] = vertical["factor"] = 1.0  # `profile.integrate` sets the velocity
    elif method != codes.NO_METHOD:
        vertical["velocity"], vertical["factor"] = profile.reduced_point_mean(readings, method), 1.0
        if method == codes.SURFACE:
            vertical["factor"] = math.nan if under_ice else _surface_coefficient(first, vertical)
        elif method == codes.ONE_POINT and under_ice:
            vertical["factor"] = 0.92
    elif len(readings) == 1:
        method, vertical["velocity"] = codes.ONE_POINT, readings[0]["velocity"]
        vertical["factor"] = 0.88 if under_ice and filled == 1 << profile.AT_HALF else math.nan
    vertical["method"] = method


@inline
def _is_unused_surface_coefficient(rows: Records, readings: Records) -> bool:
    """Whether the factor stands only on a surface reading that was taken beside another method's points."""
    if readings[0]["slot"] != profile.AT_SURFACE or readings[0]["used"] or len(readings) > 3:
        return False
    for position in range(len(rows)):
        if rows[position]["point"] > readings[0]["point"] and not math.isnan(rows[position]["factor"]):
            return False
    return True


@subroutine
def _from_float(first: Record, vertical: Record, readings: Records) -> None:
    """B.3: a surface float, or a double float at 0.5 or 0.6 of the depth."""
    readings[0]["point"] = _either(readings[0]["point"], 0.0)
    filled = profile.assign_slots(readings)
    vertical["method"], vertical["velocity"] = codes.FLOAT, readings[0]["velocity"]
    vertical["warnings"] &= ~codes.REPEATED_POINT
    if filled == 1 << profile.AT_SURFACE:
        vertical["surface_velocity"] = vertical["velocity"]
        vertical["factor"] = _surface_coefficient(first, vertical)
    elif filled == 1 << profile.AT_HALF:
        vertical["factor"] = 0.96
    elif filled == 1 << profile.AT_SIX_TENTHS:
        vertical["factor"] = 1.0


@subroutine
def _from_cycles(first: Record, vertical: Record, reading: Record) -> int:
    """The mean velocity by the integration method (7.1.5 and A.2.2). Returns the fault, if any."""
    top, bottom = _either(first["unmeasured_top"], 0.0), _either(first["unmeasured_bottom"], 0.0)
    if top + bottom >= vertical["depth"]:
        return codes.ZONES_TOO_DEEP
    vertical["method"], vertical["factor"] = codes.INTEGRATION, 1.0
    vertical["velocity"] = reading["velocity"] * profile.integration_factor(vertical["depth"], top, bottom)
    vertical["unmeasured"] = (top if top > bottom else bottom) / vertical["depth"]
    if not vertical["warnings"] & codes.REPEATED_POINT:
        vertical["warnings"] |= codes.ONE_CYCLE
    vertical["warnings"] &= ~codes.REPEATED_POINT
    return 0


@inline
def _set_variances(vertical: Record, readings: Records, choices: Record) -> None:
    """The terms of formula 18. As in the standard's example, the exposure term is a sum over the points."""
    count, meter, exposure = 0, 0.0, 0.0
    for position in range(len(readings)):
        reading = readings[position]
        if reading["used"]:
            count += 1
            speed = abs(reading["velocity"])
            rating = _either(choices["u_c"], annex_d.meter(speed, choices["group_rating"]))
            pulsation = annex_d.exposure(speed, reading["exposure"], reading["point"])
            meter, exposure = meter + rating * rating, exposure + pulsation * pulsation
    vertical["variance_points"] = _VARIANCES[vertical["method"]]
    each = 1 / count
    vertical["variance_meter"], vertical["variance_exposure"] = meter * each * each, exposure * each


@inline
def build(rows: Records, vertical: Record, store: Records, choices: Record) -> int:
    """Fill `vertical`, and its readings at the start of `store`. Returns 0, or the fault at its `row`."""
    first = rows[0]
    for position in range(1, len(rows)):
        fault = _merge(first, rows[position])
        if fault:
            vertical["row"] = rows[position]["row"] if rows[position]["row"] > first["row"] else first["row"]
            return fault
    _open(vertical, first, choices)
    kinds, count = _collect(rows, vertical, store, choices)
    vertical["points"], readings = count, store[:count]
    fault = 0
    if math.isnan(first["depth"]) and math.isnan(first["area"]):
        fault = codes.NO_DEPTH
    elif not kinds:
        vertical["depth"] = 0.0 if vertical["depth"] < 0 else vertical["depth"]
        return 0
    elif vertical["depth"] < 0:
        fault = codes.ICE_BELOW_BED
    elif kinds == 1 << codes.GIVEN_MEAN or (vertical["depth"] == 0 and readings[0]["velocity"] == 0):
        vertical["method"], vertical["factor"] = codes.GIVEN_MEAN, 1.0
        vertical["velocity"] = readings[0]["velocity"]
    elif kinds == 1 << codes.DISTRIBUTION:
        _from_points(first, vertical, readings, choices)
        if _is_unused_surface_coefficient(rows, readings):
            first["factor"] = math.nan
    elif kinds == 1 << codes.INTEGRATION:
        fault = _from_cycles(first, vertical, readings[0])
    elif kinds == 1 << codes.FLOAT and len(readings) == 1:
        _from_float(first, vertical, readings)
    vertical["factor"] = _either(first["factor"], vertical["factor"])
    vertical["velocity"] *= vertical["factor"]
    if fault or math.isnan(vertical["velocity"]):
        return fault or codes.UNKNOWN_POINTS
    _set_variances(vertical, readings, choices)
    return 0
