"""Sums over days or years, in a form that can be summed again, and the published values that follow."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Flags, Floats, Integers
from stageflow._controls.terms import PARTS
from stageflow._register.station import Station
from stageflow._time import DAY, SECOND
from stageflow._uncertainty import COVERAGE_FACTOR

SYSTEMATIC = len(PARTS) - 1
_OF_THE_STRUCTURE = slice(0, PARTS.index("zero"))  # the same error wherever method and dimensions are
_OF_THE_PERIOD = slice(PARTS.index("zero"), SYSTEMATIC)  # starts afresh with each control
_INTEGERS = {
    "date": np.int64,
    "high_time": np.int64,
    "flags": np.uint32,
    "part_row": np.int64,
    "part_time": np.int64,
}

Columns = dict[str, NDArray[Any]]


@dataclasses.dataclass(frozen=True)
class Totals:
    """A row for each day or year. The `part_` arrays have an entry for each control period in each row."""

    date: Integers  # days since 1970
    covered: Floats  # s
    volume: Floats  # m3
    low: Floats  # infinite without a record
    high: Floats
    high_time: Integers
    flags: Flags
    random: Floats  # the random variance of the volume
    random_share: Floats  # and its share in that of a longer sum, in which a record may span two rows
    part_row: Integers
    part_time: Integers  # a time in the period
    part_sums: Floats  # the systematic standard uncertainties of the volume

    def as_json(self) -> dict[str, list[Any]]:
        return {name: values.tolist() for name, values in vars(self).items()}

    @classmethod
    def joined(cls, pieces: Sequence[dict[str, list[Any]]]) -> "Totals":
        """The totals that `as_json` gave for consecutive spans of time."""
        lists: dict[str, list[Any]] = {field.name: [] for field in dataclasses.fields(cls)}
        for piece in pieces:
            rows = [row + len(lists["date"]) for row in piece["part_row"]]
            for name, values in (piece | {"part_row": rows}).items():
                lists[name] += values
        arrays = {name: np.array(values, _INTEGERS.get(name, np.float64)) for name, values in lists.items()}
        return cls(**(arrays | {"part_sums": arrays["part_sums"].reshape(-1, SYSTEMATIC)}))

    def by_year(self, start_month: int) -> "Totals":
        if not self.date.size:
            return self
        months = self.date.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        opening = months - (months - (start_month - 1)) % 12
        opens = np.append(True, opening[1:] != opening[:-1])
        starts, year = np.flatnonzero(opens), np.cumsum(opens) - 1
        high = np.maximum.reduceat(self.high, starts)
        peaks = np.flatnonzero(self.high == high[year])
        random = np.add.reduceat(self.random_share, starts)
        part_row, part_time, part_sums = _summed(year[self.part_row], self.part_time, self.part_sums)
        return Totals(
            date=_first_day(opening[starts]),
            covered=np.add.reduceat(self.covered, starts),
            volume=np.add.reduceat(self.volume, starts),
            low=np.minimum.reduceat(self.low, starts),
            high=high,
            high_time=self.high_time[peaks[np.searchsorted(peaks, starts)]],
            flags=np.bitwise_or.reduceat(self.flags, starts),
            random=random,
            random_share=random,
            part_row=part_row,
            part_time=part_time,
            part_sums=part_sums,
        )


def daily_columns(station: Station, days: Totals) -> Columns:
    """The columns of the `daily` table, with NaN for no value."""
    return {"date": days.date, **_values(station, days, np.ones(days.date.size, np.int64))}


def annual_columns(station: Station, years: Totals) -> Columns:
    following = _first_day(years.date.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) + 12)
    values = _values(station, years, following - years.date)
    peak = np.where(np.isnan(values["max"]), np.datetime64("NaT"), years.high_time.astype("datetime64[us]"))
    runoff = values["volume"] / (1000 * (station.area_km2 or np.nan))
    return {"start": years.date, **values, "max_time": peak, "runoff_mm": runoff}


def _first_day(months: Integers) -> Integers:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _values(station: Station, totals: Totals, days: Integers) -> Columns:
    coverage = np.minimum(totals.covered / (days * (DAY // SECOND)), 1.0)
    enough = (coverage >= station.min_coverage - 1e-12) & (coverage > 0) & np.isfinite(totals.volume)
    volume = np.where(enough, totals.volume, np.nan)
    with np.errstate(all="ignore"):
        mean = volume / totals.covered
        uncertainty = (100 * COVERAGE_FACTOR * np.sqrt(_variance(station, totals)) / volume).astype(
            np.float32
        )
    return {
        "mean": mean,
        "min": _finite(totals.low),
        "max": _finite(totals.high),
        "volume": volume,
        "uncertainty": _finite(uncertainty),
        "coverage": coverage,
        "flags": totals.flags,
    }


def _finite(values: NDArray[Any]) -> NDArray[Any]:
    return np.where(np.isfinite(values), values, np.nan)


def _variance(station: Station, totals: Totals) -> Floats:
    """Each systematic part adds linearly for as long as it is the same error; the rest, in quadrature."""
    period = np.searchsorted([period.start for period in station.periods], totals.part_time, side="right") - 1
    first_with: dict[str, int] = {}
    structure = np.array([first_with.setdefault(one.hydraulics, n) for n, one in enumerate(station.periods)])
    variance = totals.random.copy()
    for group, parts in ((structure[period], _OF_THE_STRUCTURE), (period, _OF_THE_PERIOD)):
        rows, _, sums = _summed(totals.part_row, group, totals.part_sums[:, parts])
        variance += np.bincount(rows, (sums * sums).sum(axis=1), variance.size)
    return variance


def _summed(rows: Integers, groups: Integers, sums: Floats) -> tuple[Integers, Integers, Floats]:
    """One entry for each row and group."""
    if (rows[1:] > rows[:-1]).all():
        return rows, groups, sums
    order = np.lexsort((rows, groups))
    rows, groups = rows[order], groups[order]
    starts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]) | (groups[1:] != groups[:-1])))
    return rows[starts], groups[starts], np.add.reduceat(sums[order], starts)
