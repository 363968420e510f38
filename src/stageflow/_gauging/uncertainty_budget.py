"""The parts of each gauging's uncertainty, expanded, and the estimates that they add up to (ISO 748, 9)."""

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Floats
from stageflow._gauging import annex_d, codes
from stageflow._gauging.gauging_options import Options
from stageflow._gauging.kernel_records import VARIANCES, Records
from stageflow._uncertainty import COVERAGE_FACTOR

_FLOAT_WIDTH = _FLOAT_DEPTH = 1.0  # the example of 9.3.3
_MEASUREMENT = ("iso_instruments", "iso_width", "iso_depth", "iso_points", "iso_meter", "iso_exposure")
_PARTS = {
    "uncertainty_iso": ("iso_verticals", *_MEASUREMENT),  # formula 19
    "uncertainty_ive": ("iso_instruments", "iso_width", "ive_depth", "ive_velocity"),
    "uncertainty_bed_slope": (*_MEASUREMENT, "bed_slope_depth", "bed_slope_velocity"),
}
_OF_FLOATS = ("iso_verticals", "iso_width", "iso_depth", "iso_float")  # formula 23


def combine(totals: Records, options: Options) -> dict[str, Floats]:
    """`UNCERTAINTIES` and `COMPONENTS`, from the kernels' `totals`. They are null if nothing flows."""
    variance = {name: totals[name].copy() for name in VARIANCES}
    count = np.where(totals["discharge"] != 0, totals["verticals"].clip(1), np.nan)
    floats = totals["method"] == codes.FLOATS
    each_path = np.where(floats, 1 / count, np.nan)
    shares = totals["iso_width"]  # the sum of the squares of the segments' shares of the flow
    variance["iso_verticals"] = (
        annex_d.verticals(count) if options.u_m is None else 0 * count + options.u_m
    ) ** 2
    instruments = annex_d.INSTRUMENTS if options.u_s is None else options.u_s
    variance["iso_instruments"] = np.where(np.isnan(shares), np.nan, instruments**2)
    variance["iso_width"] = np.where(floats, each_path, shares) * _width(totals, floats, options) ** 2
    variance["iso_depth"] = np.where(
        floats, each_path * _float_depth(totals, options) ** 2, totals["iso_depth"]
    )
    # u_e is summed over a vertical's n points, as in the standard's example, so formula 18's n cancels.
    for name, own in (("iso_points", options.u_p), ("iso_exposure", options.u_e)):
        if own is not None:
            variance[name] = shares * own**2
    variance["iso_float"] = each_path * sum(part**2 for part in options.float_uncertainty)  # formula 22
    for estimate, parts in _PARTS.items():
        variance[estimate] = sum(variance[part] for part in parts)
    variance["uncertainty_iso"][floats] = sum(variance[part][floats] for part in _OF_FLOATS)
    return {name: COVERAGE_FACTOR * np.sqrt(values) for name, values in variance.items()}


def _width(totals: Records, floats: NDArray[np.bool_], options: Options) -> Floats:
    if options.u_b == "range_finder":
        return annex_d.range_finder(totals["width"])
    return np.where(floats, _FLOAT_WIDTH, annex_d.WIDTH) if options.u_b is None else np.array(options.u_b)


def _float_depth(totals: Records, options: Options) -> Floats:
    """Formula 23 has one figure for all the segments, so Table D.2 goes by the mean depth."""
    if options.u_d is None:
        return np.array(_FLOAT_DEPTH)
    table, depth = options.depths(), totals["area"] / np.where(totals["width"] > 0, totals["width"], np.nan)
    return np.select(
        [depth <= table.shallow, depth > table.deep], [table.up_to_shallow, table.beyond_deep], table.between
    )
