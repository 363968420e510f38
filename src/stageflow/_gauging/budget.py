"""The parts of each gauging's uncertainty, expanded, and the estimates that they add up to (ISO 748, 9)."""

import numpy as np

from stageflow._arrays import Floats
from stageflow._gauging import annex_d, codes
from stageflow._gauging.options import Options
from stageflow._gauging.records import VARIANCES, Records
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
    """`UNCERTAINTIES` and `COMPONENTS`, from the kernels' `totals`. Still water has none, being relative."""
    variance = {name: totals[name].copy() for name in VARIANCES}
    count = np.where(totals["discharge"] != 0, totals["verticals"].clip(1), np.nan)
    floats = totals["method"] == codes.FLOATS
    each_path = np.where(floats, 1 / count, np.nan)
    variance["iso_verticals"] = annex_d.verticals(count) ** 2
    variance["iso_instruments"] = np.where(floats | np.isnan(count), np.nan, annex_d.INSTRUMENTS**2)
    variance["iso_width"] = np.where(
        floats, each_path * _FLOAT_WIDTH**2, totals["iso_width"] * annex_d.WIDTH**2
    )
    variance["iso_depth"] = np.where(floats, each_path * _FLOAT_DEPTH**2, totals["iso_depth"])
    variance["iso_float"] = each_path * sum(part**2 for part in options.float_uncertainty)  # formula 22
    for estimate, parts in _PARTS.items():
        variance[estimate] = sum(variance[part] for part in parts)
    variance["uncertainty_iso"][floats] = sum(variance[part][floats] for part in _OF_FLOATS)
    return {name: COVERAGE_FACTOR * np.sqrt(values) for name, values in variance.items()}
