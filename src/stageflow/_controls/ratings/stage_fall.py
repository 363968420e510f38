"""The stage-fall rating, for a station under variable backwater."""

import dataclasses
import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator

from stageflow._arrays import Flags, Floats
from stageflow._controls.limits import LEVEL_TOLERANCE, Limit
from stageflow._controls.lookup import LinearTable
from stageflow._controls.protocol import Gauge, Solved, Solver, Step
from stageflow._controls.ratings.segments import Segmented
from stageflow._controls.terms import HEAD_SLOPE, SECOND_SLOPE, Block
from stageflow._controls.vector_math import power
from stageflow._flags import BELOW_LIMIT
from stageflow._jit import kernel
from stageflow._model import NonNegative, Number, Positive
from stageflow._units import METRES_PER

_LEAST_FALL = 0.15  # metres. Unconfirmed.


@kernel
def _apply_fall(
    stage: Floats,
    tailwater: Floats,
    reference: Floats,
    exponent: float,
    least: float,
    discharge: Floats,
    flags: Flags,
    terms: Floats,
) -> None:
    for i in range(stage.size):
        fall = stage[i] - tailwater[i]
        factor = power(max(fall / reference[i], 1e-300), exponent)
        discharge[i] *= factor * (1.0 if fall > LEVEL_TOLERANCE else math.nan)
    for i in range(stage.size):  # as one loop, they would not vectorise
        fall = stage[i] - tailwater[i]
        falling, slope = fall > LEVEL_TOLERANCE, exponent / fall
        flags[i] = BELOW_LIMIT if falling & (fall < least - LEVEL_TOLERANCE) else 0
        terms[HEAD_SLOPE, i] += slope
        terms[SECOND_SLOPE, i] = -slope


class StageFall(Segmented):
    """A rating for a reach under backwater, from its stage and the fall to a second gauge downstream.

    Q = Qr(h) (F / Fr)^k, where F = stage - (tailwater - `second_zero`).

    Parameters
    ----------
    segments : list of dict
        Qr, the rating at the reference fall, as for `RatingPower`.
    reference_fall : float or list of [stage, fall]
        Fr, in metres; by default 1. A table is linear in stage, and held beyond its ends.
    fall_exponent : float
        k; by default 0.5.
    min_fall : float, optional
        In metres. A smaller fall is BELOW_LIMIT. The default, 0.15 m, is unconfirmed.
    second_zero : float
        What the second gauge reads at the level of the first one's zero, in metres; by default 0.
    min_stage : float, optional
        As for `RatingPower`.
    **settings
        As in the register: `uncertainty`, `ageing`, `name`, `reason` and `by`.

    Notes
    -----
    There is no discharge without a `tailwater` reading, or with no fall. The uncertainty is NaN unless
    `uncertainty` states `rating`. It takes no shifts.

    Source: the constant-fall and normal-fall methods, as in Mansanarez et al. (2016). No conformance to
    ISO 9123 is claimed.

    Examples
    --------
    >>> rating = StageFall(segments=[{"coefficient": 100, "offset": 0, "exponent": 2}])
    >>> rating.flow(2.0, tailwater=1.75).discharge.round(6)
    array([200.])
    """

    method: ClassVar[str] = "stage_fall"
    _combination_clause: ClassVar[str] = "the rating's and both gauges' uncertainty, in quadrature"
    _lengths: ClassVar[tuple[str, ...]] = ("min_stage", "min_fall")
    _gauges: ClassVar[tuple[Gauge, ...]] = ("tailwater",)

    reference_fall: Positive | Annotated[tuple[tuple[Number, Positive], ...], Field(min_length=1)] = 1.0
    fall_exponent: Positive = Field(default=0.5, le=2)
    min_fall: NonNegative | None = None
    second_gauge: Literal["tailwater"] = "tailwater"
    second_zero: Number = 0.0

    @field_validator("reference_fall", mode="wrap")
    @classmethod
    def _number_or_rising_table(cls, given: Any, validate: Any) -> Any:
        try:
            fall = validate(given)
        except ValueError:
            raise ValueError("must be a fall above 0, or a table of them: [[stage, fall], ...]") from None
        if isinstance(fall, tuple) and any(low[0] >= high[0] for low, high in pairwise(fall)):
            raise ValueError("the stages of the table must rise")
        return fall

    @field_validator("shift", mode="before")
    @classmethod
    def _no_shifts(cls, shifts: Any) -> Any:
        if shifts:
            raise ValueError(
                "a stage_fall control cannot be shifted, since that "
                "would change the fall as well as the rating; start a new control instead"
            )
        return shifts

    def _reference_rows(self) -> tuple[tuple[float, float], ...]:
        return (
            self.reference_fall if isinstance(self.reference_fall, tuple) else ((0.0, self.reference_fall),)
        )

    def _reference_at(self, stage: Floats) -> Floats:
        stages, falls = np.array(self._reference_rows()).T
        return np.asarray(np.interp(stage, stages, falls))

    def _fall_limit(self) -> Limit:
        if self.min_fall is None:
            return Limit("the default min_fall, unconfirmed", f"fall >= {_LEAST_FALL} m", low=_LEAST_FALL)
        return Limit("the rating's min_fall", f"fall >= {self.min_fall:g} m", low=self.min_fall)

    def _solver(self) -> Solver:
        at_reference, least, rows = super()._solver(), self._fall_limit().low, self._reference_rows()
        table = LinearTable(rows) if len(rows) > 1 else None

        def solve(block: Block) -> None:
            assert block.tailwater is not None
            at_reference(block)
            stage, results = block.head, (block.discharge, block.flags, block.terms)
            reference = np.full(stage.size, rows[0][1])
            if table:
                table.fill(stage, reference)
                block.terms[HEAD_SLOPE, : stage.size] -= self.fall_exponent * table.slope(stage) / reference
            _apply_fall(stage, block.tailwater, reference, self.fall_exponent, least, *results)

        return solve

    def _datum(self, gauge: Gauge | None = None) -> float:
        return self.second_zero if gauge else 0.0

    def _declared_gauge(self) -> Gauge:
        return "tailwater"

    def _reference_levels(self, stage: Floats) -> dict[Gauge, Floats]:
        return {"tailwater": stage - self._reference_at(stage) + self.second_zero}

    def _broken_limits(self, record: Solved) -> list[Limit]:
        fall, limit = record.head - record.tailwater, self._fall_limit()
        small = fall > LEVEL_TOLERANCE and limit.broken_by(fall)
        return super()._broken_limits(record) + ([limit] if small else [])

    def _in_metres(self, units: str) -> Self:
        factor = METRES_PER[units]
        rows = tuple((stage * factor, fall * factor) for stage, fall in self._reference_rows())
        fall = rows if isinstance(self.reference_fall, tuple) else rows[0][1]
        return super()._in_metres(units)._replace(reference_fall=fall)

    def _steps(self, record: Solved) -> Iterator[Step]:
        *steps, law = super()._steps(record)
        reference, source = float(self._reference_at(np.array([record.head]))[0]), "the stage-fall rating"
        yield from steps
        yield dataclasses.replace(law, name="Qr", value=record.modular_discharge)
        yield Step("fall F", record.head - record.tailwater, "m", "stage - (tailwater - second_zero)", source)
        yield Step("reference fall Fr", reference, "m", "", source)
        yield Step("discharge", record.discharge, "m3/s", f"Qr (F/Fr)^{self.fall_exponent:g}", source)
