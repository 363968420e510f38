"""One alternative against the control, summed window by window in fixed memory."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from stageflow._arrays import Floats, Integers, frozen
from stageflow._compare.tables import Row, change, ratio, row
from stageflow._controls.rater import Flow
from stageflow._flags import INCOMPLETE
from stageflow._jit import kernel
from stageflow._register.station import Station
from stageflow._series.days import daily_totals
from stageflow._series.means import daily_columns
from stageflow._series.rated import Rated
from stageflow._series.totals import Totals

# The bands are percentiles of the whole record, which are not known until its end. So records are summed in
# bins of discharge 0.5 % wide, from e^-24 m3/s up, and the bins are gathered into bands afterwards.
_BINS_PER_E, _LOWEST_LOG, _BINS = 200, -24, 8000
_COUNT, _SUM, _SQUARES, _TESTED, _BEYOND = range(5)
_BAND_TOPS = {
    "under Q95": 0.05,
    "Q95 to Q70": 0.30,
    "Q70 to Q30": 0.70,
    "Q30 to Q5": 0.95,
    "Q5 to Q1": 0.99,
    "over Q1": 1.0,
}


@kernel
def _add_records(
    base: Floats, base_error: Floats, other: Floats, other_error: Floats, bins: Floats, counts: Integers
) -> None:
    only_base = only_other = both = 0
    for i in range(base.size):
        in_base, in_other = not math.isnan(base[i]), not math.isnan(other[i])
        only_base += in_base and not in_other
        only_other += in_other and not in_base
        both += in_base and in_other
        if base[i] > 0.0 and in_other:
            at = min(max(int((math.log(base[i]) - _LOWEST_LOG) * _BINS_PER_E), 0), _BINS - 1)
            share = other[i] / base[i]
            percent = 100.0 * (share - 1.0)
            bins[at, _COUNT] += 1.0
            bins[at, _SUM] += percent
            bins[at, _SQUARES] += percent * percent
            variance = base_error[i] ** 2 + (share * other_error[i]) ** 2
            if not math.isnan(variance):
                bins[at, _TESTED] += 1.0
                bins[at, _BEYOND] += 1.0 if percent * percent > variance else 0.0
    counts[0] += only_base
    counts[1] += only_other
    counts[2] += both


def _scores(bins: Floats) -> dict[str, float]:
    count, total, squares, tested, beyond = bins.sum(axis=0).tolist()
    bias = ratio(total, count)
    spread = math.sqrt(max(squares / count - bias * bias, 0.0)) if count else math.nan
    return {"bias": bias, "spread": spread, "beyond_uncertainty": ratio(beyond, tested)}


class _Side:
    """One method's totals over the records that the other rates too."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._means: list[Floats] = []
        self._years: list[Totals] = []

    def add(self, rated: Rated, other: Flow, days: range) -> None:
        own = rated.flow
        discharge = np.where(np.isnan(other.discharge), np.nan, own.discharge)
        shared = dataclasses.replace(rated, flow=Flow(discharge, own.uncertainty, own.flags | other.flags))
        totals = daily_totals(self._station, shared, days)
        means = daily_columns(self._station, totals)["mean"]
        self._means.append(means[totals.flags & INCOMPLETE == 0])
        self._years.append(totals.by_year(1))

    def q95(self) -> float:
        means = np.concatenate(self._means)
        return math.nan if np.isnan(means).all() else float(np.nanpercentile(means, 5))

    def whole(self) -> tuple[float, float, float]:
        """The whole record's volume, the uncertainty of that in percent, and its peak."""
        totals = Totals.joined(self._years).whole()
        if not totals.date.size:
            return math.nan, math.nan, math.nan
        columns = daily_columns(self._station.model_copy(update={"min_coverage": 0.0}), totals)
        return float(columns["volume"][0]), float(columns["uncertainty"][0]), float(columns["max"][0])

    def is_incomplete(self) -> bool:
        return any((year.flags & INCOMPLETE).any() for year in self._years)


class Difference:
    def __init__(self, station: Station, name: str) -> None:
        self._names = {"station": station.id, "method": name}
        self._control, self._alternative = _Side(station), _Side(station.with_alternative(name))
        self._bins = np.zeros((_BINS, 5))
        self._counts = np.zeros(3, np.int64)  # rated by the control alone, the alternative alone, and both

    def add(self, control: Rated, alternative: Rated, rows: slice, days: range) -> None:
        """Add one window. `rows` and `days` are the window's own, without its margins."""
        base, other = control.flow, alternative.flow
        columns = (base.discharge, base.uncertainty, other.discharge, other.uncertainty)
        q, u, other_q, other_u = (frozen(column[rows]) for column in columns)
        _add_records(q, u, other_q, other_u, self._bins, self._counts)
        self._control.add(control, other, days)
        self._alternative.add(alternative, base, days)

    def summary(self) -> Row:
        control_volume, control_error, control_peak = self._control.whole()
        volume, error, peak = self._alternative.whole()
        control_q95, q95 = self._control.q95(), self._alternative.q95()
        return row(
            "alternatives",
            **self._names,
            **_scores(self._bins),
            records=self._counts[2],
            only_control=self._counts[0],
            only_alternative=self._counts[1],
            control_volume=control_volume,
            volume=volume,
            volume_change=change(volume, control_volume),
            volume_change_uncertainty=math.hypot(control_error, error * ratio(volume, control_volume)),
            control_peak=control_peak,
            peak=peak,
            peak_change=change(peak, control_peak),
            control_q95=control_q95,
            q95=q95,
            q95_change=change(q95, control_q95),
            incomplete=self._control.is_incomplete(),
        )

    def bands(self) -> Iterator[Row]:
        used = np.flatnonzero(self._bins[:, _COUNT])
        counts = self._bins[used, _COUNT]
        band_of = np.searchsorted([*_BAND_TOPS.values()], (np.cumsum(counts) - counts / 2) / counts.sum())
        for number, band in enumerate(_BAND_TOPS):
            if (own := used[band_of == number]).size:
                low, high = np.exp(np.array([own[0], own[-1] + 1]) / _BINS_PER_E + _LOWEST_LOG)
                records = int(self._bins[own, _COUNT].sum())
                scores = _scores(self._bins[own])
                yield row("bands", **self._names, **scores, band=band, low=low, high=high, records=records)
