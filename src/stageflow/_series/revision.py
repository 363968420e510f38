"""How one version of a station's discharges differs from another."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._time import iso

_SAME = 1e-9  # a smaller relative change is none, since processors and versions differ in the last bits


@dataclass(frozen=True)
class Revision:
    records: int  # how many discharges differ, are lost or are new
    first: int
    last: int
    time: int  # of the largest change, from `old` to `new`
    old: float | None
    new: float | None

    @classmethod
    def between(cls, old: tuple[Integers, Floats], new: tuple[Integers, Floats]) -> "Revision | None":
        """None if nothing differs. Each version is its times, in order, and its discharges, NaN for none."""
        time, was, now = old[0], old[1], new[1]
        if not np.array_equal(time, new[0]):
            time = np.union1d(time, new[0])
            was, now = np.full((2, time.size), math.nan)
            was[np.searchsorted(time, old[0])], now[np.searchsorted(time, new[0])] = old[1], new[1]
        rows = np.flatnonzero((np.abs(now - was) > _SAME * np.abs(was)) | (np.isnan(was) != np.isnan(now)))
        if not rows.size:
            return None
        sizes = np.abs(now[rows] - was[rows])
        row = rows[np.nanargmax(np.fmax(was[rows], now[rows]) if np.isnan(sizes).all() else sizes)]
        values = (None if math.isnan(one[row]) else float(one[row]) for one in (was, now))
        return cls(rows.size, int(time[rows[0]]), int(time[rows[-1]]), int(time[row]), *values)

    @classmethod
    def combined(cls, revisions: Iterable["Revision | None"]) -> "Revision | None":
        if not (found := [one for one in revisions if one]):
            return None
        largest = max(found, key=Revision._rank)
        span = min(one.first for one in found), max(one.last for one in found)
        return cls(sum(one.records for one in found), *span, largest.time, largest.old, largest.new)

    def _rank(self) -> tuple[bool, float]:
        return None not in (self.old, self.new), abs((self.new or 0.0) - (self.old or 0.0))

    def as_json(self) -> dict[str, Any]:
        largest = {"time": iso(self.time), "old": self.old, "new": self.new}
        return {"first": iso(self.first), "last": iso(self.last), "records": self.records, "largest": largest}

    def sentence(self, what: str = "discharge") -> str:
        def shown(value: float | None) -> str:
            return "no value" if value is None else f"{value:.5g} m3/s"

        share = f" ({100 * (self.new / self.old - 1):+.3g} %)" if self.old and self.new is not None else ""
        return (
            f"{self.records:,} {what}{'s' * (self.records > 1)} from {iso(self.first)} to {iso(self.last)}, "
            f"the most from {shown(self.old)} to {shown(self.new)}{share} at {iso(self.time)}"
        )
