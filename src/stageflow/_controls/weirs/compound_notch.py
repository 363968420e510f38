"""A V-notch cut in the level crest of a rectangular notch."""

import math
from collections.abc import Iterator
from typing import ClassVar, NamedTuple, Self

from stageflow._arrays import Flags, Floats
from stageflow._controls.limits import LEVEL_TOLERANCE, Limit, no_upper_limit
from stageflow._controls.protocol import Solved, Solver, Step
from stageflow._controls.terms import (
    COEFFICIENT,
    FIRST_EXPONENT,
    HEAD_SLOPE,
    SECOND_EXPONENT,
    SECOND_SLOPE,
    Block,
)
from stageflow._controls.weirs import notch
from stageflow._controls.weirs.sharp_crest import Opening, SharpCrest, opening_flow
from stageflow._flags import BELOW_LIMIT
from stageflow._jit import inline, kernel
from stageflow._model import NonNegative, Positive
from stageflow._uncertainty import COVERAGE_FACTOR

_SOURCE = "iMHEA's rating"
_OWN = "stageflow's own, unconfirmed"
_RIGHT_ANGLE_COEFFICIENT, _NOTCH_CD = 1.37, 0.58
_CREST_ERROR = 5.0  # % at 95 %, once the notch is overtopped. Unconfirmed.
_CLINGING = 0.03  # metres over the level crest, under which the sheet may not spring clear. Unconfirmed.


class _Shen(NamedTuple):
    """Kindsvater and Shen's flow through the same notch is C1 ratio (h + correction)^2.5."""

    ratio: float
    correction: float


@inline
def _clings(opening: Opening, head: float) -> bool:
    over = head - opening.crest_level
    return (opening.crest > 0.0) & (over > LEVEL_TOLERANCE) & (over < _CLINGING - LEVEL_TOLERANCE)


@inline
def _coefficient_error(opening: Opening, shen: _Shen, head: float, notch_share: float) -> float:
    """In percent at 95 %. The rating has no head correction, so it departs from Kindsvater and Shen's."""
    raised = 1.0 + shen.correction / head
    departure = 100.0 * abs(shen.ratio * raised * raised * math.sqrt(raised) - 1.0)
    least = _CREST_ERROR if head > opening.crest_level + LEVEL_TOLERANCE else 0.0
    return max(notch.NOTCH_ERROR + departure * notch_share, least)


@kernel
def _discharge(
    head: Floats,
    opening: Opening,
    shen: _Shen,
    by_angle: float,
    discharge: Floats,
    flags: Flags,
    terms: Floats,
) -> None:
    for i in range(head.size):
        h = abs(head[i])
        q, rise = opening_flow(opening, h)
        over, inverse = max(h - opening.crest_level, 0.0), 1.0 / q
        over_crest = opening.crest * over * math.sqrt(over) * inverse
        discharge[i] = q
        flags[i] = BELOW_LIMIT if _clings(opening, h) else 0
        terms[COEFFICIENT, i] = _coefficient_error(opening, shen, h, 1.0 - over_crest) * (
            1.0 / COVERAGE_FACTOR
        )
        terms[HEAD_SLOPE, i] = rise * inverse
        terms[SECOND_SLOPE, i] = 0.0
        terms[FIRST_EXPONENT, i] = by_angle * (1.0 - over_crest)
        terms[SECOND_EXPONENT, i] = over_crest


class CompoundNotch(SharpCrest):
    """A thin plate with a V-notch for low flows, and a level crest beside it for floods.

    Q = C1 (h^2.5 - u^2.5) + C2 w u^1.5, where u = max(h - d, 0). Drowned flow is reduced by Villemonte's
    formula.

    Parameters
    ----------
    angle : float
        Between the notch's sides, in degrees.
    notch_depth : float
        From the level crest down to the vertex, d, in metres.
    crest_width : float
        Of the level crest, w, in metres: both sides together, without the top of the notch. It may be 0.
    notch_coefficient : float, optional
        C1, in SI. By default 1.37 at 90 degrees, and otherwise 0.58 (8/15) (2g)^0.5 tan(angle/2).
    crest_coefficient : float
        C2, in SI; by default 1.77.
    max_head : float, optional
        The top of the plate, in metres above the vertex.
    **settings
        As in the register: `zero`, `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `name`, `reason`
        and `by`.

    Notes
    -----
    Limits: h >= 0.06 m, and u not between 0 and 0.03 m. These are unconfirmed, as is the coefficients'
    uncertainty. That is 1 % plus the notch's departure from `VNotch`, and at least 5 % above the notch.

    Source: the rating of the iMHEA network (Ochoa-Tocachi et al. 2018, Scientific Data 5:180080).

    Examples
    --------
    >>> CompoundNotch(angle=90, notch_depth=0.3, crest_width=0.9).flow([0.2, 0.8307]).discharge.round(4)
    array([0.0245, 1.1964])
    """

    method: ClassVar[str] = "compound_notch"
    _coefficient_clause: ClassVar[str] = "an unconfirmed figure"
    _unconfirmed_uncertainty: ClassVar[str] = "the uncertainty of the compound notch's coefficients"
    _lengths: ClassVar[tuple[str, ...]] = ("notch_depth", "crest_width")
    _dimensions: ClassVar[tuple[str, ...]] = ("angle", "crest_width", "notch_depth")
    _sensitive: ClassVar[tuple[str | None, str | None]] = ("angle", "crest_width")

    angle: notch.Angle
    notch_depth: Positive
    crest_width: NonNegative
    notch_coefficient: Positive | None = None
    crest_coefficient: Positive = 1.77

    def _opening(self) -> Opening:
        usual = _NOTCH_CD * notch.ideal_coefficient(self.angle, self.gravity)
        coefficient = self.notch_coefficient or (_RIGHT_ANGLE_COEFFICIENT if self.angle == 90 else usual)
        return Opening(coefficient, self.crest_coefficient * self.crest_width, self.notch_depth)

    def _shen(self) -> _Shen:
        coefficient = notch.shen_coefficient(self.angle) * notch.ideal_coefficient(self.angle, self.gravity)
        return _Shen(coefficient / self._opening().notch, notch.shen_head_correction(self.angle))

    def _redrawn(self, **dimensions: float) -> Self:
        """C1 follows the angle, even where it is given."""
        drawn, built = (
            notch.ideal_coefficient(t, self.gravity)
            for t in (dimensions.get("angle", self.angle), self.angle)
        )
        return self._replace(**dimensions, notch_coefficient=self._opening().notch * drawn / built)

    def _free_solver(self) -> Solver:
        opening, shen, by_angle = self._opening(), self._shen(), notch.angle_exponent(self.angle)

        def solve(block: Block) -> None:
            _discharge(block.head, opening, shen, by_angle, block.discharge, block.flags, block.terms)

        return solve

    def _head_limits(self) -> list[Limit]:
        return [Limit(_OWN, "h >= 0.06 m", low=notch.LEAST_HEAD), self._design_limit()]

    def _broken_limits(self, record: Solved) -> list[Limit]:
        clinging = Limit(_OWN, f"no water over the level crest, or at least {_CLINGING} m")
        return super()._broken_limits(record) + ([clinging] if _clings(self._opening(), record.head) else [])

    def _cautions(self) -> list[str]:
        return [] if self.max_head else [no_upper_limit("the weir", "it a max_head")]

    def _free_steps(self, record: Solved) -> Iterator[Step]:
        opening, over = self._opening(), max(record.head - self.notch_depth, 0.0)
        notch_share = 1.0 - opening.crest * over**1.5 / record.modular_discharge
        yield Step("C1", opening.notch, "", "of the notch, in SI", _SOURCE)
        yield Step("C2", self.crest_coefficient, "", "of the level crest, in SI", _SOURCE)
        yield Step("u", over, "m", "the head over the level crest", _SOURCE)
        yield from self._uncertainty_steps(
            _coefficient_error(opening, self._shen(), record.head, notch_share)
        )
        yield Step("discharge", record.modular_discharge, "m3/s", "C1 (h^2.5 - u^2.5) + C2 w u^1.5", _SOURCE)
