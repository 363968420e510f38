"""What a method's kernel hands over for each record, and the shared kernels that finish the record.

A method does only its hydraulics. Missing and dry readings, limits, and the combining of uncertainty are
the same for all methods, and are here.
"""

import math
from dataclasses import dataclass

import numpy as np

from stageflow._arrays import Flags, Floats, Singles
from stageflow._controls.limits import LEVEL_TOLERANCE
from stageflow._flags import (
    ABOVE_LIMIT,
    BELOW_LIMIT,
    DROWNED,
    DRY,
    MISSING,
    NO_SECOND_GAUGE,
    NO_SOLUTION,
    UNREDUCED,
)
from stageflow._jit import inline, kernel
from stageflow._levels import HIGHEST_ON_EARTH, LOWEST_ON_EARTH
from stageflow._uncertainty import COVERAGE_FACTOR

# Rows of the `terms` array, which has a column for each record.
COEFFICIENT = 0  # standard uncertainty of the discharge coefficient, %
HEAD_SLOPE = 1  # (dQ/dh) / Q, per metre
SECOND_SLOPE = 2  # the same for the second gauge
FIRST_EXPONENT = 3  # (dQ/Q) / (dx/x) for the method's first dimension x
SECOND_EXPONENT = 4  # and for its second
SENSOR = 5  # standard uncertainty of the sensor at this head, m
SECOND_SENSOR = 6  # and of the second gauge's
TERM_ROWS = 7

# Rows of the `parts` array: standard uncertainties of discharge in m3/s. All but the last are systematic.
PARTS = ("coefficient", "first dimension", "second dimension", "zero", "second zero", "random")

# Standard uncertainties that are the same for every record: a calibrated coefficient's (%, negative if there
# is none), the coefficient's random part (%), the two dimensions' (%), and the zero's (m).
Errors = tuple[float, float, float, float, float]

# Heads at or under which there is no flow, under which and over which a limit is broken (m); flags for every
# record with flow; and the flags that explain a missing discharge without NO_SOLUTION.
Bounds = tuple[float, float, float, int, int]


@dataclass(frozen=True, slots=True)
class Block:
    """A run of records short enough to stay in the processor's cache. Heads are NaN where missing."""

    head: Floats
    tailwater: Floats | None
    crest_tapping: Floats | None
    discharge: Floats
    flags: Flags
    terms: Floats
    errors: Errors


@inline
def coefficient_part(errors: Errors, standards_figure: float) -> float:
    return errors[0] if errors[0] >= 0.0 else standards_figure


@inline
def head_variance(errors: Errors, slope: float, sensor: float) -> float:
    """A gauge's share of the variance of discharge, in percent squared."""
    return 1e4 * slope * slope * (errors[4] * errors[4] + sensor * sensor)


@inline
def variance_of(terms: Floats, i: int, errors: Errors) -> float:
    """The variance of record i's discharge, in percent squared."""
    return float(
        coefficient_part(errors, terms[COEFFICIENT, i]) ** 2
        + errors[1] ** 2
        + (errors[2] * terms[FIRST_EXPONENT, i]) ** 2
        + (errors[3] * terms[SECOND_EXPONENT, i]) ** 2
        + head_variance(errors, terms[HEAD_SLOPE, i], terms[SENSOR, i])
        + head_variance(errors, terms[SECOND_SLOPE, i], terms[SECOND_SENSOR, i])
    )


@kernel
def to_heads(level: Floats, zero: float, plausible: tuple[float, float], out: Floats) -> int:
    """Each level less `zero`, or NaN. Returns how many are on Earth, but lost as not plausible."""
    low, high = plausible
    count = 0
    for i in range(level.size):
        on_earth = (level[i] >= LOWEST_ON_EARTH) & (level[i] <= HIGHEST_ON_EARTH)
        within = (level[i] >= low) & (level[i] <= high)
        out[i] = level[i] - zero if on_earth & within else math.nan
        count += on_earth & (not within)
    return count


@kernel
def finish(
    head: Floats, terms: Floats, errors: Errors, bounds: Bounds, discharge: Floats, flags: Flags, out: Floats
) -> None:
    """Settle each record's discharge and flags, and write its expanded uncertainty to `out`."""
    dry_at, lowest, highest, always, excuses = bounds
    for i in range(head.size):
        h, q = head[i], discharge[i]
        variance = variance_of(terms, i, errors)
        bits = flags[i] | always | (BELOW_LIMIT if h < lowest else 0) | (ABOVE_LIMIT if h > highest else 0)
        excused = (bits & excuses) != 0
        solved = abs(q) < math.inf
        wet = h > dry_at
        without_flow = 0.0 if h <= dry_at else math.nan
        q = (q if solved & (not excused) else math.nan) if wet else without_flow
        bits |= 0 if solved | excused else NO_SOLUTION
        discharge[i] = q
        flags[i] = bits if wet else (DRY if h <= dry_at else MISSING)
        out[i] = COVERAGE_FACTOR * math.sqrt(variance) if (q > 0.0) & (variance < 1e60) else math.nan


@kernel
def split_uncertainty(terms: Floats, errors: Errors, discharge: Floats, parts: tuple[Singles, ...]) -> None:
    """Write the rows of PARTS, for sums over time."""
    count = discharge.size
    coefficient, first, second, zero, second_zero, random = parts
    for i in range(count):
        q = discharge[i]
        coefficient[i] = 0.01 * q * coefficient_part(errors, terms[COEFFICIENT, i]) if q > 0.0 else 0.0
        first[i] = 0.01 * q * errors[2] * terms[FIRST_EXPONENT, i] if q > 0.0 else 0.0
        second[i] = 0.01 * q * errors[3] * terms[SECOND_EXPONENT, i] if q > 0.0 else 0.0
    for i in range(count):
        q, slope, second_slope = discharge[i], terms[HEAD_SLOPE, i], terms[SECOND_SLOPE, i]
        scatter = (0.01 * errors[1]) ** 2 + (slope * terms[SENSOR, i]) ** 2
        scatter += (second_slope * terms[SECOND_SENSOR, i]) ** 2
        zero[i] = q * errors[4] * slope if q > 0.0 else 0.0
        second_zero[i] = q * errors[4] * second_slope if q > 0.0 else 0.0
        random[i] = q * np.sqrt(np.float32(scatter)) if q > 0.0 else 0.0


@kernel
def apply_second_gauge(
    head: Floats, second: Floats, dry_at: float, discharge: Floats, flags: Flags, uncertainty: Floats
) -> int:
    """Amend finished records by the rules for every second gauge. Returns how many are UNREDUCED.

    Water that stands as high downstream as upstream may be flowing backwards, over a dry crest too. An
    unreduced discharge is only an upper bound, so it has no uncertainty (ASTM D5614 11.6.2).
    """
    count = 0
    for i in range(head.size):
        h, h2 = head[i], second[i]
        bits = flags[i] | (NO_SECOND_GAUGE if (h2 != h2) & (h > dry_at) else 0)
        backwards = (h2 > dry_at) & (h2 >= h - LEVEL_TOLERANCE)
        bits = (bits & ~(DRY | UNREDUCED)) | DROWNED | NO_SOLUTION if backwards else bits
        unreduced = (bits & UNREDUCED) != 0
        flags[i] = bits
        discharge[i] = math.nan if backwards else discharge[i]
        uncertainty[i] = math.nan if backwards | unreduced else uncertainty[i]
        count += unreduced
    return count
