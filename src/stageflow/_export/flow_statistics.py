"""The figures that a national archive prints for each station, from its daily means and annual maxima."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from stageflow._arrays import Floats
from stageflow._export.duration import TOLERATED_BIAS, bias_flags, duration, exceeded
from stageflow._export.holes import HOLES, UNTRUSTED, WHOLE, flags_of
from stageflow._flags import ABOVE_LIMIT, BELOW_LIMIT, INCOMPLETE
from stageflow._register.station import Station
from stageflow._series.totals import first_days, months_of
from stageflow._time import ALWAYS, FOREVER

_PERCENTS = (10, 50, 95)
_COMPLETE = 0.9  # the least coverage of a complete year, however low `min_coverage` is
_YEARS_FOR_7Q10 = 10
_BLOCK, _TURNING = 5, 0.9  # of the baseflow separation: days in a block, and the factor on its minimum
_TOO_HIGH, _TOO_LOW = "some flows were too high to rate", "some flows were too low to rate"


class _Unavailable(Exception):
    """The record does not allow a figure. The message says why."""


def flow_statistics(
    station: Station, daily: pl.DataFrame, annual: pl.DataFrame, dates: tuple[int, int] = (ALWAYS, FOREVER)
) -> dict[str, Any]:
    """A row of the `statistics` table, from a station's whole `daily` and `annual` tables, in their units.

    The figures are of the days from the first of `dates` up to the second. Baseflow and 7-day means are
    worked out on the whole record, so that the ends of the period do not change them. Beside `notes`, the row
    has the same `remarks` as pairs: the names of some figures, and what is said of them.
    """
    record = _PeriodOfRecord(station, daily, annual, *dates)
    figures: dict[str, Callable[[], float]] = {
        "mean": lambda: float(record.means.mean()),
        **{f"q{percent}": partial(record.exceeded, percent) for percent in _PERCENTS},
        "mam7": lambda: float(record.annual_minima(1).mean()),
        "q7_10": lambda: low_flow_quantile(record.annual_minima(_YEARS_FOR_7Q10), 0.1),
        "bfi": record.baseflow_index,
        "median_annual_flood": record.median_annual_flood,
    }
    row: dict[str, Any] = dict.fromkeys(figures)
    reasons: dict[str, list[str]] = {}
    for name, figure in figures.items():
        try:
            if not record.means.size:
                raise _Unavailable("no day has a mean")
            row[name] = figure()
        except _Unavailable as reason:
            reasons.setdefault(str(reason), []).append(name)

    flags = flags_of(record.days) & (HOLES | UNTRUSTED | INCOMPLETE)
    for name, bias in (("mean", "low"), ("bfi", "high")):
        if flags & INCOMPLETE and row[name] is not None:
            reasons[f"is too {bias}, since {_TOO_HIGH}"] = [name]
    for name, outside in record.outside_limits().items():
        if outside and row[name] is not None:
            flags |= outside
            reasons.setdefault("rests on flows outside the method's limits", []).append(name)
    remarks = [(names, reason) for reason, names in reasons.items()]
    days = record.days["date"].to_numpy()[~np.isnan(record.days["mean"].to_numpy())]
    start, end = days[[0, -1]].tolist() if days.size else (None, None)
    return row | {
        "station": station.id,
        "start": start,
        "end": end,
        "days": days.size,
        "coverage": days.size / ((end - start).days + 1) if start and end else None,
        "years": int(record.is_complete.sum()),
        "flags": flags,
        "notes": "; ".join(f"{', '.join(names)}: {reason}" for names, reason in remarks) or None,
        "remarks": remarks,
        "approved": bool(record.days.height and record.days["approved"].all()),
    }


class _PeriodOfRecord:
    """`days` are the period's rows of `daily`. `is_complete` marks the rows of `annual` that count."""

    def __init__(
        self, station: Station, daily: pl.DataFrame, annual: pl.DataFrame, first: int, end: int
    ) -> None:
        dates = daily["date"].to_physical().to_numpy().astype(np.int64)
        self._flow, self._rows = daily["mean"].to_numpy(), slice(*dates.searchsorted([first, end]).tolist())
        self.days, self._annual, self._flags = daily[self._rows], annual, daily["flags"].to_numpy()
        self.means = self._flow[self._rows][~np.isnan(self._flow[self._rows])]

        starts = annual["start"].to_physical().to_numpy().astype(np.int64)
        ends = first_days(months_of(starts) + 12)
        self._within = (starts >= first) & (ends <= end)
        least = max(station.min_coverage, _COMPLETE) * WHOLE
        self.is_complete = self._within & (annual["coverage"].to_numpy() >= least)
        self._rows_of_years = dates.searchsorted(np.column_stack([starts, ends])[self.is_complete])

    def exceeded(self, percent: int) -> float:
        """It needs enough days for one of them to lie beyond it."""
        if self.means.size < (fewest := math.ceil(100 / min(percent, 100 - percent))):
            raise _Unavailable(f"needs {fewest} daily means")
        discharge = exceeded(self.means, [percent])
        if bias := int(bias_flags(self.days, [percent], discharge)[0]):
            raise _Unavailable(_TOO_HIGH if bias & INCOMPLETE else _TOO_LOW)
        return float(discharge[0])

    def annual_minima(self, fewest: int) -> Floats:
        """Each complete year's lowest 7-day mean. A 7-day mean belongs to the year of its middle day."""
        # A structure still rates flows below its limit, so a day that a gap left without a mean is no sign.
        flags = self.days["flags"].to_numpy()[1:-1][np.isnan(self._flow[self._rows][1:-1])]
        if (flags & (BELOW_LIMIT | HOLES) == BELOW_LIMIT).any():
            raise _Unavailable(_TOO_LOW)
        _need_years(len(self._rows_of_years), fewest)
        minima = np.array([np.fmin.reduce(self._weekly[start:end]) for start, end in self._rows_of_years])
        if np.isnan(minima).any():
            raise _Unavailable("a year has no seven daily means in a row")
        return minima

    @cached_property
    def _weekly(self) -> Floats:
        """The mean of the seven days about each day."""
        weeks = sliding_window_view(np.pad(self._flow, 3, constant_values=math.nan), 7)
        return np.asarray(weeks.mean(axis=1))

    def outside_limits(self) -> dict[str, int]:
        """For each figure, the flag `BELOW_LIMIT` or `ABOVE_LIMIT` if it rests on flows outside the limits.

        A percentile rests on the two days between which it lies. MAM7 and 7Q10 rest on each complete year's
        lowest week. The median annual flood rests on the one or two years with the middle maxima.
        """
        if not self.means.size:
            return {}
        limits, ranked = BELOW_LIMIT | ABOVE_LIMIT, duration(self.days, _PERCENTS)["flags"]
        found = {f"q{percent}": flags & limits for percent, flags in zip(_PERCENTS, ranked, strict=True)}
        of_lowest_weeks = 0
        for start, end in self._rows_of_years:
            middle = start + int(np.nan_to_num(self._weekly[start:end], nan=math.inf).argmin())
            of_lowest_weeks |= int(np.bitwise_or.reduce(self._flags[max(middle - 3, 0) : middle + 4]))
        peaks = self._annual.filter(self.is_complete).sort("max")
        middle_years = peaks[(peaks.height - 1) // 2 : peaks.height // 2 + 1] if peaks.height else peaks
        found |= dict.fromkeys(("mam7", "q7_10"), of_lowest_weeks & BELOW_LIMIT)
        return found | {"median_annual_flood": flags_of(middle_years) & ABOVE_LIMIT}

    def baseflow_index(self) -> float:
        flow, base = self._flow[self._rows], baseflow(self._flow)[self._rows]
        counted = ~np.isnan(base)
        if 2 * np.count_nonzero(counted) < self.means.size:
            raise _Unavailable("the record is too short or broken to separate baseflow on half of its days")
        if not flow[counted].any():
            raise _Unavailable("there was no flow")
        return float(base[counted].sum() / flow[counted].sum())

    def median_annual_flood(self) -> float:
        """A year whose flood was too high to rate does no harm if its known maximum is above the median."""
        _need_years(len(self._rows_of_years), 1)
        maxima = self._annual["max"].to_numpy()
        unrated = self._within & (self._annual["flags"].to_numpy() & INCOMPLETE != 0)
        median = float(np.median(maxima[self.is_complete]))
        at_most = np.median(np.where(unrated, math.inf, maxima)[self.is_complete | unrated])
        if at_most > median * (1 + TOLERATED_BIAS):
            raise _Unavailable(_TOO_HIGH)
        return median


def _need_years(count: int, fewest: int) -> None:
    if count < fewest:
        needed = f"{fewest} complete water years" if fewest > 1 else "a complete water year"
        raise _Unavailable(f"needs {needed}, and there {'is' if count == 1 else 'are'} {count or 'none'}")


def baseflow(flow: Floats) -> Floats:
    """Daily baseflow by the smoothed minima of the Institute of Hydrology. NaN where it is not defined.

    Each unbroken run of days is cut into blocks of five. A block's minimum is a turning point if 0.9 times it
    is no more than the minima on both sides. Baseflow joins the turning points, and never exceeds the flow.
    """
    base = np.full(flow.size, math.nan)
    edges = np.flatnonzero(np.diff(np.r_[False, ~np.isnan(flow), False]))
    for start, end in edges.reshape(-1, 2).tolist():
        blocks = flow[start : end - (end - start) % _BLOCK].reshape(-1, _BLOCK)
        lowest = start + _BLOCK * np.arange(len(blocks)) + blocks.argmin(axis=1)
        minima = flow[lowest]
        turning = lowest[1:-1][_TURNING * minima[1:-1] <= np.minimum(minima[:-2], minima[2:])]
        if turning.size > 1:
            days = np.arange(turning[0], turning[-1] + 1)
            base[days] = np.minimum(np.interp(days, turning, flow[turning]), flow[days])
    return base


def low_flow_quantile(minima: Floats, probability: float) -> float:
    """The flow that an annual minimum falls under with that probability, by a log-Pearson III distribution.

    It is fitted to the moments of the logarithms. Years of zero flow enter by conditional probability.
    """
    from scipy.special import gammaincinv, ndtri  # slow to import, and most stations' pages do not need it

    dry = np.count_nonzero(minima == 0) / minima.size
    if dry >= probability:
        return 0.0
    probability, logs = (probability - dry) / (1 - dry), np.log(minima[minima > 0])
    count, mean, spread = logs.size, logs.mean(), logs.std(ddof=1)
    if spread < 1e-12:
        return math.exp(mean)
    skew = count * (((logs - mean) / spread) ** 3).sum() / ((count - 1) * (count - 2))
    if abs(skew) < 1e-4:
        return math.exp(mean + ndtri(probability) * spread)
    shape = 4 / skew**2
    factor = (gammaincinv(shape, probability if skew > 0 else 1 - probability) - shape) * skew / 2
    return math.exp(mean + factor * spread)
