"""The ways of stating an uncertainty (ISO 4360 Annex A), and the factor that expands one to 95 %."""

import math
import statistics
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from stageflow._arrays import Floats
from stageflow._model import Model, NonNegative, Number, Positive

COVERAGE_FACTOR = 2.0

# The half-range of each bounded distribution, in standard uncertainties: equations A.4, A.5 and A.7.
_HALF_RANGE = {"triangular": math.sqrt(6), "rectangular": math.sqrt(3), "bimodal": 1.0}
_FORMS = ("standard", *_HALF_RANGE, "normal", "readings", "table")


class Estimate(Model):
    """The uncertainty of one quantity. A bare number is a standard uncertainty."""

    standard: NonNegative | None = None
    triangular: tuple[Number, Number] | None = None
    rectangular: tuple[Number, Number] | None = None
    bimodal: tuple[Number, Number] | None = None
    normal: NonNegative | None = None
    k: Positive = COVERAGE_FACTOR
    readings: Annotated[tuple[Number, ...], Field(min_length=2)] | None = None
    table: Annotated[tuple[tuple[Number, NonNegative], ...], Field(min_length=1)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare_number(cls, value: Any) -> Any:
        return value if isinstance(value, dict | Estimate) else {"standard": value}

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(getattr(self, form) is not None for form in _FORMS) != 1:
            raise ValueError(f"give a number, or exactly one of {', '.join(_FORMS[1:])}")
        if self.k != COVERAGE_FACTOR and self.normal is None:
            raise ValueError("k goes only with normal")
        if self.form in _HALF_RANGE and (bounds := getattr(self, self.form))[0] > bounds[1]:
            raise ValueError(f"{self.form} is [min, max]; put the smaller first")
        if self.table and any(low[0] >= high[0] for low, high in pairwise(self.table)):
            raise ValueError("the levels in the first column of the table must rise")
        return self

    @property
    def form(self) -> str:
        return next(form for form in _FORMS if getattr(self, form) is not None)

    @property
    def evaluation(self) -> str:
        """The type and distribution, as a budget table names them."""
        names = {"standard": "B/normal", "readings": "A/Student", "table": "B/table"}
        return names.get(self.form, f"B/{self.form}")

    def value(self, *, single_reading: bool = False, head: float = 0.0) -> float:
        """The standard uncertainty. Of type A, it is that of the mean unless `single_reading`."""
        if self.readings:
            from scipy.special import stdtrit

            count = len(self.readings)
            spread = float(stdtrit(count - 1, 0.975)) / COVERAGE_FACTOR * statistics.stdev(self.readings)
            return spread if single_reading else spread / math.sqrt(count)
        if self.table:
            return float(self.at(np.array([head]))[0])
        if self.form in _HALF_RANGE:
            low, high = getattr(self, self.form)
            return float(high - low) / 2 / _HALF_RANGE[self.form]
        return self.normal / self.k if self.normal is not None else self.standard or 0.0

    def at(self, heads: Floats) -> Floats:
        """A table's value at each head: linear between its rows, and held beyond them."""
        levels, values = np.array(self.table, dtype=np.float64).T
        return np.asarray(np.interp(heads, levels, values))

    def unit_errors(self, generator: "np.random.Generator", count: int) -> Floats:
        """Random errors with this distribution's shape and a standard deviation of one."""
        half = _HALF_RANGE.get(self.form, 0.0)
        if self.triangular:
            return generator.triangular(-half, 0.0, half, count)
        if self.rectangular:
            return generator.uniform(-half, half, count)
        if self.bimodal:
            return generator.choice([-half, half], count)
        return generator.standard_normal(count)

    def with_levels_scaled(self, factor: float) -> "Estimate":
        """A percentage, whose table, if it is one, has its levels in another unit."""
        return Estimate(table=tuple((level * factor, u) for level, u in self.table)) if self.table else self

    def scaled(self, factor: float) -> "Estimate":
        """The same statement in another unit."""
        stated = np.multiply(getattr(self, self.form), factor).tolist()
        return Estimate.model_validate({self.form: stated, "k": self.k})
