"""The figures that a national archive prints for each station, from its daily means and annual maxima."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from stageflow._arrays import Floats
from stageflow._export.duration import TOLERATED_BIAS, duration
from stageflow._export.holes import HOLES, UNTRUSTED, flags_of
from stageflow._flags import BELOW_LIMIT, INCOMPLETE
from stageflow._register.station import Station

_PERCENTS = (10, 50, 95)
_COMPLETE = 0.9  # the least coverage of a complete year, however low `min_coverage` is
_YEARS_FOR_7Q10 = 10
_BLOCK, _TURNING = 5, 0.9  # of the baseflow separation: days in a block, and the factor on its minimum
_TOO_HIGH, _TOO_LOW = "some flows were too high to rate", "some flows were too low to rate"


class _Unavailable(Exception):
    """The record does not allow a figure. The message says why."""


def flow_statistics(
    station: Station,
    daily: pl.DataFrame,
    annual: pl.DataFrame,
    in_period: Callable[[pl.Expr], pl.Expr] = pl.Expr.is_not_null,
) -> dict[str, Any]:
    """A row of the `statistics` table, from a station's whole `daily` and `annual` tables, in their units.

    `in_period` tells, from dates, which water days are wanted. Baseflow and 7-day means are worked out on the
    whole record, so that the ends of the period do not change them.
    """
    record = _Record(station, daily, annual, in_period)
    figures: dict[str, Callable[[], float]] = {
        "mean": record.mean,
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
            if record.with_mean.is_empty():
                raise _Unavailable("no day has a mean")
            row[name] = figure()
        except _Unavailable as reason:
            reasons.setdefault(str(reason), []).append(name)

    dates, flags = record.with_mean["date"], flags_of(record.days) & (HOLES | UNTRUSTED | INCOMPLETE)
    notes = [f"{', '.join(names)}: {reason}" for reason, names in reasons.items()]
    for name, bias in (("mean", "low"), ("bfi", "high")):
        if flags & INCOMPLETE and row[name] is not None:
            notes.append(f"{name}: is too {bias}, since {_TOO_HIGH}")
    start, end = (dates[0], dates[-1]) if dates.len() else (None, None)
    return row | {
        "station": station.id,
        "start": start,
        "end": end,
        "days": dates.len(),
        "coverage": dates.len() / ((end - start).days + 1) if start and end else None,
        "years": record.years.height,
        "flags": flags,
        "notes": "; ".join(notes) or None,
        "approved": bool(record.days.height and record.days["approved"].all()),
    }


class _Record:
    """`days` are those of the period, and `years` are the complete water years that lie wholly within it."""

    def __init__(
        self,
        station: Station,
        daily: pl.DataFrame,
        annual: pl.DataFrame,
        in_period: Callable[[pl.Expr], pl.Expr],
    ) -> None:
        self._daily, self._in_period = daily, daily.select(in_period(pl.col("date"))).to_series()
        self.days = daily.filter(self._in_period)
        self.with_mean = self.days.drop_nulls("mean")
        last_day = pl.col("start").dt.offset_by("1y").dt.offset_by("-1d")
        self._years_in_period = annual.with_columns(last_day=last_day).filter(
            in_period(pl.col("start")), in_period(pl.col("last_day"))
        )
        self.years = self._years_in_period.filter(
            pl.col("coverage") >= max(station.min_coverage, _COMPLETE) - 1e-9
        )

    def mean(self) -> float:
        return float(self.with_mean["mean"].to_numpy().mean())

    @cached_property
    def _duration(self) -> dict[int, dict[str, Any]]:
        return dict(zip(_PERCENTS, duration(self.days, _PERCENTS).to_dicts(), strict=True))

    def exceeded(self, percent: int) -> float:
        """It needs enough days for one of them to lie beyond it."""
        if self.with_mean.height < (fewest := math.ceil(100 / min(percent, 100 - percent))):
            raise _Unavailable(f"needs {fewest} daily means")
        row = self._duration[percent]
        if row["bias"]:
            raise _Unavailable(_TOO_HIGH if row["bias"] & INCOMPLETE else _TOO_LOW)
        return float(row["discharge"])

    def annual_minima(self, fewest: int) -> Floats:
        """Each complete year's lowest 7-day mean. A 7-day mean belongs to the year of its middle day."""
        # A structure still rates flows below its limit, so a day that a gap left without a mean is no sign.
        inner = self.days[1:-1]
        flags = inner["flags"].to_numpy()[np.isnan(inner["mean"].to_numpy())]
        if (flags & (BELOW_LIMIT | HOLES) == BELOW_LIMIT).any():
            raise _Unavailable(_TOO_LOW)
        padded = np.pad(self._daily["mean"].to_numpy(), 3, constant_values=math.nan)
        weekly, dates = sliding_window_view(padded, 7).mean(axis=1), self._daily["date"].to_numpy()
        starts = dates.searchsorted(self.years["start"].to_numpy())
        ends = dates.searchsorted(self.years["last_day"].to_numpy(), "right")
        minima = np.array(
            [np.fmin.reduce(weekly[start:end]) for start, end in zip(starts, ends, strict=True)]
        )
        _need_years(minima.size, fewest)
        if np.isnan(minima).any():
            raise _Unavailable("a year has no seven daily means in a row")
        return minima

    def baseflow_index(self) -> float:
        flow = self._daily["mean"].to_numpy()
        base = baseflow(flow)
        counted = self._in_period.to_numpy() & ~np.isnan(base)
        if 2 * np.count_nonzero(counted) < self.with_mean.height:
            raise _Unavailable("the record is too short or broken to separate baseflow on half of its days")
        if not flow[counted].any():
            raise _Unavailable("there was no flow")
        return float(base[counted].sum() / flow[counted].sum())

    def median_annual_flood(self) -> float:
        """A year whose flood was too high to rate does no harm if its known maximum is above the median."""
        _need_years(self.years.height, 1)
        median = float(np.median(self.years["max"].to_numpy()))
        unrated = np.count_nonzero(self._years_in_period["flags"].to_numpy() & INCOMPLETE)
        rated = self.years.filter(pl.col("flags") & INCOMPLETE == 0)["max"].to_numpy()
        if np.median([*rated, *[math.inf] * unrated]) > median * (1 + TOLERATED_BIAS):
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
