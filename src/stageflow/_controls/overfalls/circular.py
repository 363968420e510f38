"""ISO 18481: the overfall from a circular channel."""

import math
from collections.abc import Iterator
from typing import ClassVar

from stageflow._arrays import Floats
from stageflow._controls.limits import Limit
from stageflow._controls.overfalls.overfall import Overfall
from stageflow._controls.protocol import Solved, Step
from stageflow._controls.terms import FIRST_EXPONENT, HEAD_SLOPE, Block
from stageflow._controls.vector_math import arctan
from stageflow._jit import inline, kernel
from stageflow._model import Positive
from stageflow._uncertainty import COVERAGE_FACTOR

_END_DEPTH_RATIO = 0.75
_LAST_FILLING = 0.6 + 1e-12  # De/d. The formula diverges towards 0.75.


@inline
def _section(filling: float) -> tuple[float, float, float]:
    """The apex angle, top width / d and area / d^2 of a circle filled to this share of d, up to 0.8."""
    wet, dry = math.sqrt(abs(filling)), math.sqrt(abs(1.0 - filling))
    angle = 8.0 * arctan(wet / (1.0 + dry))
    top = 2.0 * wet * dry
    return angle, top, max(angle / 8.0 - top * (1.0 - 2.0 * filling) / 4.0, 0.0)


@kernel
def _discharge(depth: Floats, diameter: float, gravity: float, discharge: Floats, terms: Floats) -> None:
    scale = math.sqrt(gravity) * diameter**2.5
    per_depth = 1.0 / (_END_DEPTH_RATIO * diameter)
    for i in range(depth.size):
        filling = depth[i] * per_depth
        _, top, area = _section(filling)
        inverse = 1.0 / (area * top * top)
        q = scale * area * math.sqrt(area * area * top * inverse)
        growth = (1.5 * top * top * top - (1.0 - 2.0 * filling) * area) * inverse  # d(ln Q)/d(filling)
        discharge[i] = (q if area > 0.0 else 0.0) if depth[i] <= _LAST_FILLING * diameter else math.nan
        terms[HEAD_SLOPE, i] = growth * per_depth
        terms[FIRST_EXPONENT, i] = 2.5 - growth * filling


class EndDepthCircular(Overfall):
    """A free overfall from a circular channel.

    Q = (g Ac^3 / mt)^0.5: critical flow at the depth Dc = De / 0.75.

    Parameters
    ----------
    diameter : float
        d, in metres.
    max_end_depth : float, optional
        The end depth of the largest flow expected, he, in metres.
    **settings
        As in the register: `zero`, `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `installation`,
        `name`, `reason` and `by`.

    Notes
    -----
    Limits: De > 0.05 m, 0.1 <= De/d <= 0.45, and the tailwater more than 0.6 he below the invert. Above
    De/d = 0.6 there is no solution.

    Source: ISO 18481:2017, clause 11. The formulas are derived, and give all of its Table 1.

    Examples
    --------
    >>> EndDepthCircular(diameter=1.0).flow(0.3).discharge.round(4)
    array([0.5028])
    """

    method: ClassVar[str] = "end_depth_circular"
    _limits_clause: ClassVar[str] = "ISO 18481 11.4"
    _random_coefficient: ClassVar[float] = 3.0 / COVERAGE_FACTOR
    _lengths: ClassVar[tuple[str, ...]] = ("diameter", "max_end_depth")
    _dimensions: ClassVar[tuple[str, ...]] = ("diameter",)
    _sensitive: ClassVar[tuple[str | None, str | None]] = ("diameter", None)

    diameter: Positive

    def _free_flow(self, block: Block) -> None:
        _discharge(block.head, self.diameter, self.gravity, block.discharge, block.terms)

    def _head_limits(self) -> list[Limit]:
        filling = Limit(self._limits_clause, "0.1 <= De/d <= 0.45", 0.1 * self.diameter, 0.45 * self.diameter)
        return [filling, *super()._head_limits()]

    def _cautions(self) -> list[str]:
        return []  # the diameter limits it

    def _formula_steps(self, record: Solved) -> Iterator[Step]:
        d, critical, clause = self.diameter, record.head / _END_DEPTH_RATIO, "ISO 18481 11.3, formula"
        angle, top, area = _section(critical / d)
        yield Step("critical depth Dc", critical, "m", "De / 0.75", f"{clause} 4", "derived")
        yield Step("apex angle", angle, "rad", "2 arccos(1 - 2 Dc/d)", f"{clause} 5", "derived")
        yield Step("top width mt", top * d, "m", "d sin(angle/2)", f"{clause} 6", "derived")
        yield Step("area Ac", area * d * d, "m2", "d^2 (angle - sin angle) / 8", f"{clause} 7", "derived")
        yield Step("discharge", record.discharge, "m3/s", "(g Ac^3 / mt)^0.5", f"{clause} 8", "derived")
