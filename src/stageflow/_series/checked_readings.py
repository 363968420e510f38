"""A station's readings corrected and checked, before any is rated."""

import math
import re
from typing import NamedTuple

import numpy as np

from stageflow._arrays import Flags, Floats, Integers
from stageflow._controls.limits import LEVEL_TOLERANCE
from stageflow._flags import ADJUSTED, ESTIMATED, EXCLUDED, IMPLAUSIBLE, SUSPECT
from stageflow._register.station import Correction, QualityCodes, Station
from stageflow._series.readings import Readings
from stageflow._series.screening import screen
from stageflow._time import ALWAYS, FOREVER, micros

SET_ASIDE = IMPLAUSIBLE | EXCLUDED


class Checked(NamedTuple):
    stage: Floats  # corrected
    usable: Floats  # the same, but NaN where the reading is set aside
    marks: Flags | None  # the flags that the checks have set, or None if they set none


def checked(station: Station, readings: Readings) -> Checked:
    """Apply the corrections, then the plausible range, the quality codes, the screening and the edits.

    Every reading within an edit is EXCLUDED here. An estimate may later take its place.
    """
    first, last = readings.span
    stage, marks = readings.stage, _Marks(readings.time.size)
    if corrections := station.corrections_between(first, last):
        stage = stage.copy()
        for correction in corrections:  # those that overlap add up
            rows = readings.rows(*correction.span)
            stage[rows] += correction_amounts(correction, readings.time[rows])
            marks.add(rows, ADJUSTED)
    for rows, (low, high) in _plausible(station, readings):
        own, low, high = stage[rows], low - LEVEL_TOLERANCE, high + LEVEL_TOLERANCE
        if np.fmin.reduce(own, initial=math.inf) < low or np.fmax.reduce(own, initial=-math.inf) > high:
            marks.add(rows, ((own < low) | (own > high)) * np.uint32(IMPLAUSIBLE))
    if station.quality and readings.quality is not None:
        marks.add(slice(None), _meanings(station.quality, readings)[readings.quality])
    if readings.disputed.size:
        marks.add(slice(None), np.isin(readings.time, readings.disputed) * np.uint32(SUSPECT))
    edited = [readings.rows(*edit.span) for edit in station.edits_between(first, last)]
    if station.screening:
        unedited = marks.without_set_aside(stage)
        raw = unedited if stage is readings.stage else marks.without_set_aside(readings.stage)
        suspect = screen(station.screening, micros(station.max_gap), readings.time, raw, unedited, edited)
        marks.add(slice(None), suspect)
        if station.screening.exclude:
            marks.add(slice(None), (suspect != 0) * np.uint32(EXCLUDED))
    for rows in edited:
        marks.add(rows, EXCLUDED)
    return Checked(stage, marks.without_set_aside(stage), marks.bits)


def correction_amounts(correction: Correction, time: Integers) -> Floats | float:
    (start, end), (first, last) = correction.span, correction.offset
    return first if first == last else first + (last - first) * ((time - start) / (end - start))


class _Marks:
    """The readings' flags. The array is made only when a flag is first set, since most records have none."""

    def __init__(self, count: int) -> None:
        self._count = count
        self.bits: Flags | None = None

    def add(self, rows: slice, bits: Flags | int) -> None:
        if self.bits is None:
            self.bits = np.zeros(self._count, np.uint32)
        self.bits[rows] |= bits

    def without_set_aside(self, stage: Floats) -> Floats:
        if self.bits is None or not np.bitwise_or.reduce(self.bits) & SET_ASIDE:
            return stage
        return np.where(self.bits & SET_ASIDE, math.nan, stage)


def _plausible(station: Station, readings: Readings) -> list[tuple[slice, tuple[float, float]]]:
    if station.plausible:
        return [(readings.rows(ALWAYS, FOREVER), station.plausible)]
    periods = station.periods_between(*readings.span)
    return [(readings.rows(period.start, period.end), period.plausible) for period in periods]


def _meanings(codes: QualityCodes, readings: Readings) -> Flags:
    """The flags that each of the readings' labels stands for. A last entry, 0, is for rows with no label."""
    lists = ((codes.estimated, ESTIMATED), (codes.suspect, SUSPECT), (codes.exclude, EXCLUDED))
    flag_of = {code: flag for listed, flag in lists for code in listed}
    flags = [{flag_of.get(part, 0) for part in _codes_in(label)} for label in readings.labels]
    return np.array([*map(sum, flags), 0], np.uint32)


def _codes_in(label: str) -> list[str]:
    """The label itself, and each of the codes that it may join, as in `Approved;50`, `A:e` or `A e`."""
    parts, words = re.split(r"[;:,|]", label), label.split()
    letters = words if all(len(word) <= 3 for word in words) else []
    return [part.strip() for part in (label, *parts, *letters)]
