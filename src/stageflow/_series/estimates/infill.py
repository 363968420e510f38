"""The rows that an edit makes, and their place among the measured ones."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stageflow._arrays import Flags, Floats, Integers, Singles
from stageflow._controls.control import Gauge
from stageflow._flags import ESTIMATED, MISSING
from stageflow._register.station import Station
from stageflow._series.checked_readings import Checked, checked
from stageflow._series.rated import Rated, Raters, rate_checked, with_whole_spans
from stageflow._series.readings import Readings
from stageflow._uncertainty import COVERAGE_FACTOR


@dataclass(frozen=True)
class Infill:
    """All the rows of an edit's span. It gives either a `stage` to be rated, or a `discharge`."""

    span: tuple[int, int]
    time: Integers
    stage: Floats  # corrected
    error: Floats  # the relative standard uncertainty of estimating; NaN if it is unknown
    seconds: dict[Gauge, Floats] = field(default_factory=dict)
    discharge: Floats | None = None
    flags: Flags | None = None  # `flags` and `parts` are given whenever `discharge` is
    parts: Singles | None = (
        None  # the control's uncertainty from each source in PARTS, relative to `discharge`
    )
    exponent: float | None = None  # of a transfer

    def between(self, first: int, last: int) -> "Infill":
        rows = slice(*np.searchsorted(self.time, [first, last + 1]))
        arrays = {name: one[..., rows] for name, one in vars(self).items() if isinstance(one, np.ndarray)}
        seconds = {gauge: level[rows] for gauge, level in self.seconds.items()}
        return dataclasses.replace(self, **arrays, seconds=seconds)  # type: ignore[arg-type]


def rate_edited(
    station: Station, readings: Readings, infills: Sequence[Infill], raters: Raters, *, sharing: bool = False
) -> Rated:
    """A station's record: measured flows, with estimates in the spans of their edits."""
    levels, infills = checked(station, readings), [one for one in infills if one.time.size]
    if not infills:
        return rate_checked(station, readings, levels, raters, sharing=sharing)
    readings, levels = _inserted(readings, levels, infills)
    rated = with_whole_spans(rate_checked(station, readings, levels, raters))
    for infill in infills:
        rows, flow = readings.rows(*infill.span), rated.flow
        if infill.discharge is not None and infill.flags is not None and infill.parts is not None:
            flow.discharge[rows], flow.flags[rows] = infill.discharge, infill.flags
            rated.parts[:, rows] = np.where(infill.discharge > 0, infill.parts * infill.discharge, 0.0)
            flow.uncertainty[rows] = 100 * COVERAGE_FACTOR * np.linalg.norm(infill.parts, axis=0)
        wet = flow.discharge[rows] > 0
        own = 100 * COVERAGE_FACTOR * infill.error
        flow.uncertainty[rows] = np.where(wet, np.hypot(flow.uncertainty[rows], own), math.nan)
        flow.flags[rows] |= (flow.flags[rows] & MISSING == 0) * np.uint32(ESTIMATED)
        rated.estimates.append((rows, np.where(wet, infill.error * flow.discharge[rows], 0.0)))
    return rated


def _inserted(readings: Readings, levels: Checked, infills: Sequence[Infill]) -> tuple[Readings, Checked]:
    """The record with the rows of each infill in place of those that the archive has in its span."""
    kept = np.ones(readings.time.size, np.bool_)
    for infill in infills:
        kept[readings.rows(*infill.span)] = False
    time = np.concatenate([readings.time[kept], *(one.time for one in infills)])
    order, added = np.argsort(time, kind="stable"), time.size - np.count_nonzero(kept)

    def column(own: np.ndarray, *theirs: np.ndarray) -> np.ndarray:
        return np.concatenate([own[kept], *theirs])[order]

    def level(of: Readings | Infill, gauge: Gauge) -> Floats:
        return of.seconds.get(gauge, np.full(of.time.size, math.nan))

    sources: list[Readings | Infill] = [readings, *infills]
    gauges = {gauge for one in sources for gauge in one.seconds}
    seconds = {gauge: column(*(level(one, gauge) for one in sources)) for gauge in gauges}
    stage = column(levels.stage, *(one.stage for one in infills))
    quality = None if readings.quality is None else column(readings.quality, np.full(added, -1, np.int32))
    marks = None if levels.marks is None else column(levels.marks, np.zeros(added, np.uint32))
    return (
        dataclasses.replace(readings, time=time[order], stage=stage, seconds=seconds, quality=quality),
        Checked(stage, column(levels.usable, *(one.stage for one in infills)), marks),
    )
