"""Dated shifts of a rating: amounts added to stage before it is rated."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from stageflow._arrays import Floats, Integers
from stageflow._model import Model, Moment, Number
from stageflow._time import FOREVER, iso, micros


class Shift(Model):
    """Linear in stage between its `points`, and constant beyond them.

    With `until` it holds, then ends. Otherwise it blends in time into the next, from `hold_until` or at once.
    """

    start: Moment = Field(alias="from")
    points: Annotated[tuple[tuple[Number, Number], ...], Field(min_length=1)]
    until: Moment | None = None
    hold_until: Moment | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.until and self.hold_until:
            raise ValueError("give until or hold_until, not both")
        if (self.until and self.until <= self.start) or (self.hold_until and self.hold_until < self.start):
            raise ValueError("until and hold_until must come after from")
        for (low, at_low), (high, at_high) in pairwise(self.points):
            if high <= low:
                raise ValueError(f"the stages of points must rise, but {high:g} follows {low:g}")
            if high + at_high < low + at_low:
                raise ValueError(f"the point [{high:g}, {at_high:g}] makes discharge fall as stage rises")
        return self

    def at(self, stage: Floats) -> Floats:
        levels, amounts = np.array(self.points, dtype=np.float64).T
        return np.asarray(np.interp(stage, levels, amounts))

    def scaled(self, factor: float) -> Self:
        return self.model_copy(update={"points": tuple((h * factor, s * factor) for h, s in self.points)})


def in_order(shifts: Sequence[Shift]) -> tuple[Shift, ...]:
    """The shifts by date. Raises `ValueError` if two overlap."""
    ordered = sorted(shifts, key=lambda shift: shift.start)
    for one, following in pairwise(ordered):
        if one.start == following.start or (one.until or one.hold_until or one.start) > following.start:
            raise ValueError(f"the shifts from {iso(one.start)} and {iso(following.start)} overlap")
    return tuple(ordered)


def _spans(shifts: Sequence[Shift]) -> list[tuple[Shift, int, int, Shift | None]]:
    """Each shift, when it starts and ends, and the shift that it blends into."""
    spans = []
    for shift, following in zip(shifts, [*shifts[1:], None], strict=False):
        end = shift.until or (following.start if following else None)
        spans.append(
            (shift, micros(shift.start), micros(end) if end else FOREVER, None if shift.until else following)
        )
    return spans


def shift_amounts(shifts: Sequence[Shift], time: Integers, stage: Floats) -> Floats:
    """The shift of each record. `time` rises."""
    amounts = np.zeros(stage.size)
    for shift, start, end, following in _spans(shifts):
        blend_from = micros(shift.hold_until or shift.start)
        first, blending, last = np.searchsorted(time, [start, blend_from, end])
        if first < last:
            amounts[first:last] = shift.at(stage[first:last])
        if following and blending < last:
            rows = slice(blending, last)
            weight = (time[rows] - blend_from) / (end - blend_from)
            amounts[rows] += weight * (following.at(stage[rows]) - amounts[rows])
    return amounts


def shifts_between(shifts: Sequence[Shift], start: int, end: int) -> tuple[Shift, ...]:
    """The shifts that bear on any time from `start` to `end`, both included."""
    found: list[Shift] = []
    for shift, begins, ends, following in _spans(shifts):
        if begins <= end and ends > start:
            blends = following and micros(shift.hold_until or shift.start) < end
            found += [shift, following] if following and blends else [shift]
    return tuple(dict.fromkeys(found))
