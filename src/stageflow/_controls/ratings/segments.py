"""Power laws joined end to end, which plain ratings and stage-fall ratings share."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator

from stageflow._arrays import Floats
from stageflow._controls.limits import LEVEL_TOLERANCE, Limit, no_upper_limit, plausible_depth
from stageflow._controls.protocol import Solved, Step
from stageflow._controls.ratings.rating import Rating
from stageflow._model import Model, Number, Positive
from stageflow._units import METRES_PER, discharge_factor

_TOLERATED_JUMP = 0.02


class Segment(Model):
    up_to: Number | None = None
    coefficient: Positive
    offset: Number
    exponent: Annotated[Positive, Field(le=50)]

    def in_metres(self, units: str) -> "Segment":
        factor = METRES_PER[units]
        return Segment(
            up_to=None if self.up_to is None else self.up_to * factor,
            coefficient=self.coefficient * discharge_factor(units) / factor**self.exponent,
            offset=self.offset * factor,
            exponent=self.exponent,
        )


class Segmented(Rating):
    """Q = coefficient (stage - offset)^exponent, by the first segment with stage <= `up_to`."""

    _lengths: ClassVar[tuple[str, ...]] = ("min_stage",)

    segments: Annotated[tuple[Segment, ...], Field(min_length=1)]
    min_stage: Number | None = None

    @field_validator("segments")
    @classmethod
    def _cover_rising_stages(cls, segments: tuple[Segment, ...]) -> tuple[Segment, ...]:
        start = segments[0].offset
        for number, segment in enumerate(segments, 1):
            if segment.up_to is None and number < len(segments):
                raise ValueError(f"segment {number} needs up_to; only the last may go without")
            if segment.up_to is not None and segment.up_to <= start:
                raise ValueError(f"segment {number} must have up_to above {start:g}, where it starts")
            if number > 1 and segment.offset >= start:
                raise ValueError(f"segment {number} must have its offset below {start:g}, where it starts")
            start = segment.up_to or 0.0
        return segments

    def _pieces(self) -> Floats:
        starts = [-math.inf, *((segment.up_to or 0.0) + LEVEL_TOLERANCE for segment in self.segments[:-1])]
        laws = [(segment.coefficient, segment.offset, 1.0, segment.exponent) for segment in self.segments]
        return np.column_stack([starts, laws])

    def _dry_head(self) -> float:
        return self.segments[0].offset + LEVEL_TOLERANCE

    def _head_limits(self) -> list[Limit]:
        limits = [plausible_depth(self.segments[0].offset)]
        if self.min_stage is not None:
            limits.append(
                Limit("the rating's min_stage", f"stage >= {self.min_stage:g} m", low=self.min_stage)
            )
        if (top := self.segments[-1].up_to) is not None:
            limits = [*limits[1:], Limit("the rating's last up_to", f"stage <= {top:g} m", high=top)]
        return limits

    def _cautions(self) -> list[str]:
        cautions = []
        for number, pair in enumerate(pairwise(self.segments), 1):
            joint = pair[0].up_to or 0.0
            below, above = (law.coefficient * (joint - law.offset) ** law.exponent for law in pair)
            if abs(jump := above / below - 1) > _TOLERATED_JUMP:
                change = "falls as stage rises: it jumps" if jump < 0 else "jumps"
                cautions.append(f"discharge {change} by {jump:+.1%} after segment {number}, at {joint:g} m")
        if self.segments[-1].up_to is None:
            cautions.append(no_upper_limit("the rating", "its last segment an up_to"))
        return cautions

    def _in_metres(self, units: str) -> Self:
        segments = tuple(segment.in_metres(units) for segment in self.segments)
        return super()._in_metres(units)._replace(segments=segments)

    def _steps(self, record: Solved) -> Iterator[Step]:
        index = self._piece_at(record.head)
        law, clause = self.segments[index], f"the rating's segment {index + 1}"
        yield Step("coefficient", law.coefficient, "", "in metres and m3/s", clause)
        yield Step("offset", law.offset, "m", "", clause)
        yield Step("exponent", law.exponent, "", "", clause)
        yield Step("discharge", record.discharge, "m3/s", "coefficient (stage - offset)^exponent", clause)
