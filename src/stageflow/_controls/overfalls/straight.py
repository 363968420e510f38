"""ISO 18481: overfalls with straight sides, of which the rectangle and the triangle are the extremes."""

import math
from collections.abc import Iterator
from typing import ClassVar, Literal

from pydantic import Field

from stageflow._arrays import Floats
from stageflow._controls.installation import Rule
from stageflow._controls.limits import Limit
from stageflow._controls.overfalls.overfall import Overfall
from stageflow._controls.protocol import Solved, Step, Unconfirmed
from stageflow._controls.terms import FIRST_EXPONENT, HEAD_SLOPE, SECOND_EXPONENT, Block
from stageflow._jit import kernel
from stageflow._model import NonNegative, Positive

_NAPPE = {"confined": 1.6542, "unconfined": 1.70642}  # 8.7
_TRIANGLE = 1.3594  # 9.4


@kernel
def _discharge(depth: Floats, bed: float, sides: float, discharge: Floats, terms: Floats) -> None:
    """Q = bed De^1.5 + sides De^2.5."""
    for i in range(depth.size):
        de = depth[i]
        both = bed + sides * de
        inverse = 1.0 / (both * de)
        over_bed = bed * de * inverse
        discharge[i] = both * de * math.sqrt(abs(de))
        terms[HEAD_SLOPE, i] = (2.5 - over_bed) * both * inverse
        terms[FIRST_EXPONENT, i] = over_bed
        terms[SECOND_EXPONENT, i] = 1.0 - over_bed


def _fill(block: Block, gravity: float, bed: float, side_slope: float) -> None:
    root = math.sqrt(gravity)
    _discharge(block.head, root * bed, root * _TRIANGLE * side_slope, block.discharge, block.terms)


class EndDepthRectangular(Overfall):
    """A free overfall from a rectangular channel.

    Q = C b g^0.5 De^1.5, with C = 1.6542 for a confined `nappe` and 1.70642 for an unconfined one.

    Parameters
    ----------
    width : float
        b, in metres.
    nappe : {"confined", "unconfined"}
        Whether the side walls carry on past the drop.
    max_end_depth : float, optional
        The end depth of the largest flow expected, he, in metres.
    **settings
        As in the register: `zero`, `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `installation`,
        `name`, `reason` and `by`.

    Notes
    -----
    Limits: De > 0.04 m, and the tailwater more than 0.6 he below the bed.

    Source: ISO 18481:2017, clause 8.

    Examples
    --------
    >>> EndDepthRectangular(width=1.0, nappe="confined").flow(0.3).discharge.round(4)
    array([0.8513])
    """

    method: ClassVar[str] = "end_depth_rectangular"
    _limits_clause: ClassVar[str] = "ISO 18481 8.8"
    _least_depth: ClassVar[float] = 0.04
    _lengths: ClassVar[tuple[str, ...]] = ("width", "max_end_depth")
    _dimensions: ClassVar[tuple[str, ...]] = ("width",)
    _installation_rules: ClassVar[dict[str, Rule]] = {
        **Overfall._installation_rules,
        "wall_length": Rule("ISO 18481 6.2 f", 6.0),
    }

    width: Positive
    nappe: Literal["confined", "unconfined"]

    def _installation_rule(self, key: str) -> Rule:
        unconfined = key == "wall_length" and self.nappe == "unconfined"
        return Rule("ISO 18481 6.2 g", high=0.0, of="m") if unconfined else super()._installation_rule(key)

    def _free_flow(self, block: Block) -> None:
        _fill(block, self.gravity, _NAPPE[self.nappe] * self.width, 0.0)

    def _formula_steps(self, record: Solved) -> Iterator[Step]:
        yield Step("C", _NAPPE[self.nappe], "", f"{self.nappe} nappe", "ISO 18481 8.7")
        yield Step("discharge", record.discharge, "m3/s", "C b g^0.5 De^1.5", "ISO 18481 8.6, formula 1")


class EndDepthTriangular(Overfall):
    """A free overfall from a triangular channel.

    Q = 1.3594 g^0.5 z De^2.5.

    Parameters
    ----------
    side_slope : float
        z, horizontal to 1 vertical.
    max_end_depth : float, optional
        The end depth of the largest flow expected, he, in metres.
    **settings
        As in the register: `zero`, `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `installation`,
        `name`, `reason` and `by`.

    Notes
    -----
    Limits: De > 0.05 m, a semi-vertex angle of 25 to 45 degrees, and the tailwater more than 0.6 he below
    the vertex.

    Source: ISO 18481:2017, clause 9.

    Examples
    --------
    >>> EndDepthTriangular(side_slope=0.7).flow(0.2).discharge.round(5)
    array([0.05332])
    """

    method: ClassVar[str] = "end_depth_triangular"
    _limits_clause: ClassVar[str] = "ISO 18481 9.5"
    _lengths: ClassVar[tuple[str, ...]] = ("max_end_depth",)
    _dimensions: ClassVar[tuple[str, ...]] = ("side_slope",)
    _sensitive: ClassVar[tuple[str | None, str | None]] = (None, "side_slope")

    side_slope: Positive

    def _free_flow(self, block: Block) -> None:
        _fill(block, self.gravity, 0.0, self.side_slope)

    def _size_limits(self) -> list[tuple[float, Limit]]:
        rule = "side_slope must make a semi-vertex angle of 25 to 45 degrees"
        return [(math.degrees(math.atan(self.side_slope)), Limit(self._limits_clause, rule, 25.0, 45.0))]

    def _formula_steps(self, record: Solved) -> Iterator[Step]:
        yield Step("discharge", record.discharge, "m3/s", "1.3594 g^0.5 z De^2.5", "ISO 18481 9.4, formula 2")


class EndDepthTrapezoidal(Overfall):
    """A free overfall from a trapezoidal channel.

    Q = g^0.5 (C b De^1.5 + 1.3594 z De^2.5).

    Parameters
    ----------
    width : float
        Of the bed, b, in metres.
    side_slope : float
        z, horizontal to 1 vertical.
    coefficient : float
        C; by default the unconfined rectangle's, 1.70642.
    max_end_depth : float, optional
        The end depth of the largest flow expected, he, in metres.
    **settings
        As in the register: `zero`, `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `installation`,
        `name`, `reason` and `by`.

    Notes
    -----
    Limits: De > 0.05 m, z <= 1.5, and the tailwater more than 0.6 he below the bed.

    Source: ISO 18481:2017, clause 10. The formula is unconfirmed: C may be 1.6542, 3 % less.

    Examples
    --------
    >>> EndDepthTrapezoidal(width=1.0, side_slope=1.0).flow(0.3).discharge.round(4)
    array([1.0881])
    """

    method: ClassVar[str] = "end_depth_trapezoidal"
    _limits_clause: ClassVar[str] = "ISO 18481 10.4"
    _lengths: ClassVar[tuple[str, ...]] = ("width", "max_end_depth")
    _dimensions: ClassVar[tuple[str, ...]] = ("width", "side_slope")
    _sensitive: ClassVar[tuple[str | None, str | None]] = ("width", "side_slope")

    width: Positive
    side_slope: NonNegative
    coefficient: Positive = Field(default=_NAPPE["unconfined"], le=3)

    def _free_flow(self, block: Block) -> None:
        _fill(block, self.gravity, self.coefficient * self.width, self.side_slope)

    def _size_limits(self) -> list[tuple[float, Limit]]:
        return [(self.side_slope, Limit(self._limits_clause, "side_slope <= 1.5", high=1.5))]

    def _unconfirmed(self) -> list[Unconfirmed]:
        return [Unconfirmed("the trapezoidal overfall's formula")]

    def _formula_steps(self, record: Solved) -> Iterator[Step]:
        formula = f"g^0.5 ({self.coefficient:g} b De^1.5 + 1.3594 z De^2.5)"
        yield Step("discharge", record.discharge, "m3/s", formula, "ISO 18481 10.3, formula 3", "unconfirmed")
