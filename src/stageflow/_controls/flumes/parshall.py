"""The Parshall flume."""

import math
from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from stageflow._arrays import Flags, Floats
from stageflow._controls.flumes import parshall_sizes as sizes
from stageflow._controls.limits import LEVEL_TOLERANCE, Limit
from stageflow._controls.protocol import Solved, Solver, Step
from stageflow._controls.structure import Structure
from stageflow._controls.terms import COEFFICIENT, HEAD_SLOPE, Block
from stageflow._controls.vector_math import power
from stageflow._flags import DROWNED, UNREDUCED
from stageflow._jit import kernel
from stageflow._model import Positive
from stageflow._uncertainty import COVERAGE_FACTOR
from stageflow._units import METRES_PER

_SOURCE = "USBR Water Measurement Manual"
_ERROR = 5.0  # % at 95 %: the upper end of the 3 to 5 % that is quoted


@kernel
def _discharge(
    head: Floats, coefficient: float, exponent: float, discharge: Floats, flags: Flags, terms: Floats
) -> None:
    for i in range(head.size):
        discharge[i] = coefficient * power(max(head[i], 1e-300), exponent)
        flags[i] = 0
        terms[COEFFICIENT, i] = _ERROR / COVERAGE_FACTOR
        terms[HEAD_SLOPE, i] = exponent / head[i]


class Parshall(Structure):
    """A Parshall flume.

    Q = C h^n, where h is the head above the level floor of the inlet.

    Parameters
    ----------
    width : float
        Of the throat, in metres. Within 1 % of a standard size, from 1 in to 50 ft, it takes that size's C
        and n. Other widths from 0.25 m to 8 ft, and from 10 to 50 ft, follow the rule for their range.
    coefficient, exponent : float, optional
        C, in metres and m3/s, and n, in place of the size's. A width with no rating needs both.
    **settings
        As in the register: `zero`, `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `name`, `reason`
        and `by`.

    Notes
    -----
    The range of head and the modular limit are those of the nearest standard size. `tailwater` is the head in
    the throat, not that of the channel downstream. Over the modular limit a record is flagged and never
    reduced. The rating is good to 5 %.

    Source: the USBR Water Measurement Manual (2001). No conformance to a standard is claimed.

    Examples
    --------
    >>> Parshall(width=0.2286).flow(0.3048).discharge.round(5)
    array([0.08694])
    """

    method: ClassVar[str] = "parshall"
    _combination_clause: ClassVar[str] = "in quadrature, as for a weir"
    _coefficient_clause: ClassVar[str] = f"{_SOURCE}: 5 % at 95 %"
    _lengths: ClassVar[tuple[str, ...]] = ("width",)
    _dimensions: ClassVar[tuple[str, ...]] = ("width",)

    width: Positive
    coefficient: Positive | None = None
    exponent: Positive | None = Field(default=None, le=3)

    @model_validator(mode="after")
    def _has_a_rating(self, info: ValidationInfo) -> Self:
        factor = METRES_PER[(info.context or {}).get("units", "m")]
        if self.exponent and not self.coefficient:
            raise ValueError("exponent needs the coefficient that goes with it; give that too")
        if not self.exponent and sizes.rating_of(self.width * factor) is None:
            nearest = sizes.nearest_size(self.width * factor).width / factor
            raise ValueError(
                f"no rating is known for a width of {self.width:g}; the nearest standard size is "
                f"{nearest:.4g}. Correct the width, or give coefficient and exponent"
            )
        return self

    def _rating(self) -> tuple[float, float]:
        coefficient, exponent = sizes.rating_of(self.width) or (math.nan, math.nan)
        return self.coefficient or coefficient, self.exponent or exponent

    def _in_metres(self, units: str) -> Self:
        flume = super()._in_metres(units)
        if self.coefficient is None:
            return flume
        coefficient = sizes.coefficient_in_si(self.coefficient, flume._rating()[1], METRES_PER[units])
        return flume._replace(coefficient=coefficient)

    def _redrawn(self, **dimensions: float) -> Self:
        """A throat that is a little off passes more or less in proportion; it is not another size."""
        coefficient, exponent = self._rating()
        return self._replace(coefficient=coefficient * dimensions["width"] / self.width, exponent=exponent)

    def _solver(self) -> Solver:
        (coefficient, exponent), limit = self._rating(), sizes.nearest_size(self.width).modular_limit

        def solve(block: Block) -> None:
            _discharge(block.head, coefficient, exponent, block.discharge, block.flags, block.terms)
            if block.tailwater is not None:
                drowned = block.tailwater > limit * block.head + LEVEL_TOLERANCE
                np.multiply(drowned, np.uint32(DROWNED | UNREDUCED), out=block.flags)

        return solve

    def _head_limits(self) -> list[Limit]:
        size = sizes.nearest_size(self.width)
        status = ", unconfirmed" if size.width >= sizes.UNCONFIRMED_HEADS_FROM else ""
        rule = f"h from {size.lowest:g} to {size.highest:g} m"
        return [
            Limit(
                f"the range of a {size.width:.4g} m Parshall flume{status}", rule, size.lowest, size.highest
            )
        ]

    def _size_limits(self) -> list[tuple[float, Limit]]:
        if sizes.is_standard(self.width):
            return []
        nearest = sizes.nearest_size(self.width).width
        rule = f"width within 1 % of a standard size, such as {nearest:.4g} m"
        return [(self.width, Limit(_SOURCE, rule, 0.99 * nearest, 1.01 * nearest))]

    def _remarks(self) -> list[str]:
        if self.second_gauge == "none":
            return []
        return ["the second gauge must read the head in the throat; drowned flow is flagged but not reduced"]

    def _steps(self, record: Solved) -> Iterator[Step]:
        coefficient, exponent = self._rating()
        sized, given = (f"for a throat of {self.width:.4g} m", _SOURCE), ("as given", "register")
        yield Step("C", coefficient, "", *(given if self.coefficient else sized))
        yield Step("n", exponent, "", *(given if self.exponent else sized))
        if not math.isnan(record.tailwater):
            rule = f"the throat's head over h; drowned over {sizes.nearest_size(self.width).modular_limit}"
            yield Step("h2/h", record.tailwater / record.head, "", rule, _SOURCE)
        yield Step("discharge", record.discharge, "m3/s", "C h^n, in SI", _SOURCE)
