"""Dated shifts of a rating: amounts added to stage before it is rated."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from operator import attrgetter
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from stageflow._arrays import Floats, Integers, frozen
from stageflow._controls.vector_math import ramp
from stageflow._jit import inline, kernel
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
    name: str | None = None
    reason: str | None = None
    by: str | None = None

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
                raise ValueError(
                    f"the point [{high:g}, {at_high:g}] makes discharge fall as stage rises; "
                    "spread the change of shift over a wider range of stage"
                )
        return self

    def scaled(self, factor: float) -> Self:
        return self.model_copy(update={"points": tuple((h * factor, s * factor) for h, s in self.points)})


def in_order(shifts: Sequence[Shift]) -> tuple[Shift, ...]:
    """The shifts by date. Raises `ValueError` if two overlap."""
    ordered = sorted(shifts, key=lambda shift: shift.start)
    for one, following in pairwise(ordered):
        if one.start == following.start or (one.until or one.hold_until or one.start) > following.start:
            raise ValueError(f"the shifts from {iso(one.start)} and {iso(following.start)} overlap")
    return tuple(ordered)


class _Span(NamedTuple):
    """A shift holds from `start`, and from `blend_from` up to `end` blends into the next, if it does."""

    start: int
    blend_from: int
    end: int
    levels: Floats
    amounts: Floats
    settings: dict[str, Any]


class Schedule:
    """Shifts in order of date, made ready to be looked up by time."""

    def __init__(self, shifts: Sequence[Shift]) -> None:
        self._spans = []
        for shift, following in zip_longest(shifts, shifts[1:]):
            end = micros(shift.until or following.start) if shift.until or following else FOREVER
            blend_from = micros(shift.hold_until or shift.start) if following and not shift.until else end
            levels, amounts = np.array(shift.points, dtype=np.float64).T.copy()
            self._spans.append(_Span(micros(shift.start), blend_from, end, levels, amounts, shift._as_json()))

    def _in_force(self, first: int, last: int) -> range:
        """The spans that hold any time from `first` to `last`."""
        begin = bisect_right(self._spans, first, key=attrgetter("end"))
        return range(begin, bisect_right(self._spans, last, key=attrgetter("start")))

    def settings(self, first: int, last: int) -> list[dict[str, Any]]:
        """The shifts that bear on any time from `first` to `last`, as JSON values."""
        held = self._in_force(first, last)
        blends = bool(held) and self._spans[held[-1]].blend_from < min(last, self._spans[held[-1]].end)
        return [span.settings for span in self._spans[held.start : held.stop + blends]]

    def amounts(self, time: Integers, stage: Floats) -> Floats | None:
        """The shift of each record, or None if no shift is in force for any. `time` rises."""
        if not time.size or not (held := self._in_force(int(time[0]), int(time[-1]))):
            return None
        amounts = np.zeros(stage.size)
        for index in held:
            span = self._spans[index]
            following = self._spans[index + (span.blend_from < span.end)]
            rows = slice(*time.searchsorted((span.start, span.end)))
            _blend(
                frozen(time[rows]), frozen(stage[rows]), span[1:3], span[3:5], following[3:5], amounts[rows]
            )
        return amounts


@inline
def _amount(levels: Floats, amounts: Floats, stage: float) -> float:
    amount = amounts[0]
    for point in range(1, levels.size):
        low, high, below = levels[point - 1], levels[point], amounts[point - 1]
        amount = below + (amounts[point] - below) * ramp(stage, low, high) if stage >= low else amount
    return float(amounts[-1] if stage >= levels[-1] else amount)


@kernel
def _blend(
    time: Integers,
    stage: Floats,
    span: tuple[int, int],
    own: tuple[Floats, Floats],
    following: tuple[Floats, Floats],
    out: Floats,
) -> None:
    blend_from, end = span
    for i in range(time.size):
        out[i] = _amount(own[0], own[1], stage[i])
        if time[i] > blend_from:
            out[i] += (
                (time[i] - blend_from)
                / (end - blend_from)
                * (_amount(following[0], following[1], stage[i]) - out[i])
            )
