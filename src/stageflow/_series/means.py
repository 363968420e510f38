"""The published values of days, months and years, from their totals. NaN stands for no value."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Floats, Integers
from stageflow._controls.terms import PARTS
from stageflow._flags import INCOMPLETE
from stageflow._register.station import Station
from stageflow._series.totals import OF_THE_EDIT, Columns, Totals, first_days, months_of, summed, year_starts
from stageflow._time import DAY, SECOND
from stageflow._uncertainty import COVERAGE_FACTOR

_ZERO, _SECOND_ZERO = PARTS.index("zero"), PARTS.index("second zero")
_ROUNDING = 1e-12


def daily_columns(station: Station, days: Totals) -> Columns:
    return {"date": days.date, **period_values(station, days, DAY)}


def monthly_columns(station: Station, months: Totals) -> Columns:
    return _long_columns(station, months, months_of(months.date), 1)


def annual_columns(station: Station, years: Totals) -> Columns:
    return _long_columns(station, years, year_starts(months_of(years.date), station.year_start_month), 12)


def _long_columns(station: Station, totals: Totals, months: Integers, length: int) -> Columns:
    start, end = first_days(months), first_days(months + length)
    values = period_values(station, totals, (end - start) * DAY)
    # The time of the maximum is normally that of the highest record. But where `period_values` took the
    # maximum from the discharge at the period's start or end, it is the time of that start or end.
    boundary = np.where(values["max"] == totals.opening, start, end) * DAY + station.day_origin
    peak = np.where(values["max"] == totals.high, totals.high_time, boundary).view("datetime64[us]")
    peak[np.isnan(values["max"])] = np.datetime64("NaT", "us")
    runoff = values["volume"] / (1000 * (station.area_km2 or np.nan))
    return {"start": start, **values, "max_time": peak, "runoff_mm": runoff}


def period_values(station: Station, totals: Totals, length: Integers | int) -> Columns:
    """The columns that all periods have. `length` is that of each period, in microseconds."""
    coverage = np.minimum(totals.covered / (length / SECOND), 1.0)
    enough = (coverage >= station.min_coverage - _ROUNDING) & (coverage > 0) & np.isfinite(totals.volume)
    volume = np.where(enough, totals.volume, np.nan)
    with np.errstate(all="ignore"):
        mean = volume / totals.covered
        estimated = np.minimum(totals.estimated / totals.covered, 1.0)
        percent = (100 * COVERAGE_FACTOR * np.sqrt(_variance(station, totals)) / volume).astype(np.float32)
    percent[(totals.flags & INCOMPLETE != 0) | np.isinf(percent)] = np.nan
    # A record of the next period can pull the mean outside this one's records. Its ends then count too.
    outside = (mean < totals.low * (1 - _ROUNDING)) | (mean > totals.high * (1 + _ROUNDING))
    low = _finite(np.where(outside, np.fmin(totals.low, np.fmin(totals.opening, totals.closing)), totals.low))
    high = _finite(
        np.where(outside, np.fmax(totals.high, np.fmax(totals.opening, totals.closing)), totals.high)
    )
    return {
        "mean": np.where(mean < low, low, np.where(mean > high, high, mean)),  # against rounding
        "min": low,
        "max": high,
        "volume": volume,
        "uncertainty": percent,
        "coverage": coverage,
        "flags": totals.flags,
        "estimated": estimated,
    }


def _finite(values: NDArray[Any]) -> NDArray[Any]:
    return np.where(np.isfinite(values), values, np.nan)


def _variance(station: Station, totals: Totals) -> Floats:
    """The variance of each row's volume.

    A systematic error adds linearly for as long as it is the same error: of one structure, one datum or one
    edit. Different errors add in quadrature.
    """
    rows, sums, count = totals.part_row, totals.part_sums, totals.date.size
    if len(station.periods) < 2 and not station.edit:  # nearly every station: each part is one error
        parts = [np.bincount(rows, column, count) for column in sums.T[:OF_THE_EDIT]]
        return np.asarray(totals.random + sum(part * part for part in parts))
    period = np.searchsorted([one.start for one in station.periods], totals.part_time, side="right")
    first_with: dict[str, int] = {}
    structures = [-1, *(first_with.setdefault(one.hydraulics, n) for n, one in enumerate(station.periods))]
    edit = np.searchsorted(sorted(one.span[0] for one in station.edit), totals.part_time, side="right")
    errors = (
        (np.array(structures)[period], slice(0, _ZERO)),
        (np.array([0, *station.datums()])[period], slice(_ZERO, _ZERO + 1)),
        (np.array([0, *station.datums("tailwater")])[period], slice(_SECOND_ZERO, _SECOND_ZERO + 1)),
        (edit, slice(OF_THE_EDIT, None)),
    )
    variance = totals.random.copy()
    for groups, columns in errors:
        entries, added = summed(rows, groups, sums[:, columns])
        variance += np.bincount(rows[entries], (added * added).sum(axis=1), count)
    return variance
