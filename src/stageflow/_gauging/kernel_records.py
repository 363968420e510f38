"""The records that the kernels pass about. Lengths are metres, and NaN is a value that was not given."""

from typing import Any, TypeAlias

import numpy as np

# One element of a structured array, and such an array. NumPy's stubs do not type their fields.
Record: TypeAlias = Any
Records: TypeAlias = Any


def _layout(floats: tuple[str, ...], integers: tuple[str, ...]) -> np.dtype[np.void]:
    return np.dtype([*((name, np.float64) for name in floats), *((name, np.int64) for name in integers)])


# A row of the gauging table. `travel_time` is set for floats alone. Even `row` and `warnings` are floats,
# so that one loop can fill any field.
POINT = _layout(
    (
        *("channel", "distance", "depth", "point", "velocity", "angle", "factor", "exposure", "ice", "stage"),
        *("exponent", "edge_factor", "cycle", "unmeasured_top", "unmeasured_bottom", "travel_time", "area"),
        *("surface_coefficient", "row", "warnings"),
    ),
    (),
)

# A distinct point of one vertical, with repeats averaged and the velocity normal to the section.
READING = _layout(("point", "velocity", "exposure"), ("slot", "used"))

# `depth` is the effective depth. `width`, `area` and `discharge` are those of the vertical's segment. The
# variances are relative, in percent squared. It has `points` readings, starting at `first_reading`.
# `before` and `after` are the places in its gauging of the nearest verticals of its channel that have a
# velocity. At an end of the channel, one of them is the vertical's own place.
VERTICAL = _layout(
    (
        *("channel", "distance", "depth", "ice", "stage", "velocity", "surface_velocity", "factor"),
        *("exponent", "edge_factor", "given_area", "unmeasured", "width", "area", "discharge"),
        *("variance_points", "variance_meter", "variance_exposure"),
    ),
    ("index", "row", "method", "first_reading", "points", "warnings", "before", "after"),
)

# Each is a relative uncertainty of the discharge, expanded and in percent.
UNCERTAINTIES = ("uncertainty_iso", "uncertainty_ive", "uncertainty_bed_slope")
COMPONENTS = (
    *("iso_verticals", "iso_instruments", "iso_width", "iso_depth", "iso_points", "iso_meter"),
    *("iso_exposure", "iso_float", "ive_depth", "ive_velocity", "bed_slope_depth", "bed_slope_velocity"),
)
# The components that are sums over the verticals, which the kernels leave as variances.
VARIANCES = tuple(
    name for name in COMPONENTS if name not in ("iso_verticals", "iso_instruments", "iso_float")
)

# A gauging's verticals run from `first` up to `end` among those of its block.
TOTAL = _layout(
    ("stage", "discharge", "area", "width", *VARIANCES),
    ("method", "verticals", "warnings", "fault", "fault_row", "first", "end", "checked"),
)

# `Options` as the kernels take them. A record is passed as one pointer, which compiles faster than a tuple.
CHOICES = _layout(
    (
        *("exponent", "exposure", "ive_variance_floor", "bed_gradient", "u_c"),
        *("shallow", "deep", "variance_shallow", "variance_depth", "variance_deep"),
    ),
    (
        *("section_method", "velocity_method", "logarithmic", "power_law_edges", "estimate_velocities"),
        *("group_rating", "sum_again"),
    ),
)


def blank(layout: np.dtype[np.void], count: int) -> Records:
    """Records whose floats are NaN and whose integers are zero."""
    one = np.zeros(1, layout)
    for name in layout.names or ():
        if layout[name].kind == "f":
            one[name] = np.nan
    return np.tile(one.view(np.int64), count).view(layout)
