"""The uncertainty that a rating gains after its last gauging, as the river moves away from it unseen."""

import math
from typing import Self

from pydantic import model_validator

from stageflow._arrays import Floats, Integers, frozen
from stageflow._controls.terms import COEFFICIENT, HEAD_SLOPE, SECOND_SLOPE
from stageflow._jit import kernel
from stageflow._model import Model, Moment, NonNegative
from stageflow._time import YEAR, micros


class Ageing(Model):
    """Two standard uncertainties, as they stand one year after `last_gauging`.

    `stage` is that of the bed's level, and `percent` that of discharge at every stage. Both grow as the
    fourth root of the time since.
    """

    last_gauging: Moment
    stage: NonNegative = 0.0
    percent: NonNegative = 0.0

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if not self.model_fields_set & {"stage", "percent"}:
            raise ValueError("give stage, percent or both: how far the rating moves in a year")
        return self

    def scaled(self, factor: float) -> Self:
        return self.model_copy(update={"stage": self.stage * factor})

    def widen(self, time: Integers, terms: Floats) -> None:
        """Add the ageing at each record's time to the rating's own uncertainty in `terms`.

        It so becomes part of a systematic error, which a daily or annual mean keeps in full.
        """
        _widen(frozen(time), micros(self.last_gauging), 100 * self.stage, self.percent, terms)


@kernel
def _widen(time: Integers, last_gauging: int, centimetres: float, percent: float, terms: Floats) -> None:
    for i in range(time.size):
        years = max(time[i] - last_gauging, 0) * (1 / YEAR)
        # A move of the bed leaves the fall to a second gauge alone. The fall's share cancels in the sum.
        of_bed, own = centimetres * (terms[HEAD_SLOPE, i] + terms[SECOND_SLOPE, i]), terms[COEFFICIENT, i]
        aged = math.sqrt(own * own + math.sqrt(years) * (of_bed * of_bed + percent * percent))
        terms[COEFFICIENT, i] = aged if years > 0.0 else own
