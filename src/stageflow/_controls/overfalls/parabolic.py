"""ISO 18481: the overfall from a parabolic channel."""

import math
from collections.abc import Iterator
from typing import ClassVar

from pydantic import Field

from stageflow._arrays import Floats
from stageflow._controls.limits import Limit
from stageflow._controls.overfalls.overfall import Overfall
from stageflow._controls.protocol import Solved, Status, Step, Unconfirmed
from stageflow._controls.terms import FIRST_EXPONENT, HEAD_SLOPE, Block
from stageflow._jit import kernel
from stageflow._model import Positive

_END_DEPTH_RATIO = 0.772
# Models of the brink give ratios from 0.731 to 0.777, and the lowest means 11.5 % more flow.
_DEFAULT_RATIO_ERROR = 12.0  # % at 95 %


@kernel
def _discharge(depth: Floats, scale: float, discharge: Floats, terms: Floats) -> None:
    for i in range(depth.size):
        discharge[i] = scale * depth[i] * depth[i]
        terms[HEAD_SLOPE, i] = 2.0 / depth[i]
        terms[FIRST_EXPONENT, i] = 0.5


class EndDepthParabolic(Overfall):
    """A free overfall from the parabolic channel x^2 = 4 a y.

    Q = (128 g a / 27)^0.5 Dc^2: critical flow at the depth Dc = De / `end_depth_ratio`.

    Parameters
    ----------
    semi_latus_rectum : float
        2a, in metres.
    end_depth_ratio : float
        De/Dc; by default 0.772.
    max_end_depth : float, optional
        The end depth of the largest flow expected, he, in metres.
    **settings
        As in the register: `zero`, `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `installation`,
        `name`, `reason` and `by`.

    Notes
    -----
    Limits: De > 0.05 m, 2a from 0.019 to 0.033 m, and the tailwater more than 0.6 De below the vertex.

    Source: ISO 18481:2017, clause 12. The constant is derived; the default ratio, 0.772, is unconfirmed.
    With that ratio the systematic uncertainty is 12 %, in place of the standard's 5 %.

    Examples
    --------
    >>> EndDepthParabolic(semi_latus_rectum=0.025).flow(0.1).discharge.round(5)
    array([0.01279])
    """

    method: ClassVar[str] = "end_depth_parabolic"
    _limits_clause: ClassVar[str] = "ISO 18481 12.4"
    _lengths: ClassVar[tuple[str, ...]] = ("semi_latus_rectum", "max_end_depth")
    _dimensions: ClassVar[tuple[str, ...]] = ("semi_latus_rectum",)
    _sensitive: ClassVar[tuple[str | None, str | None]] = ("semi_latus_rectum", None)

    semi_latus_rectum: Positive
    end_depth_ratio: Positive = Field(default=_END_DEPTH_RATIO, le=1)

    def _design_depth(self) -> None:
        return None

    def _free_flow(self, block: Block) -> None:
        scale = math.sqrt(128 * self.gravity * (self.semi_latus_rectum / 2) / 27) / self.end_depth_ratio**2
        _discharge(block.head, scale, block.discharge, block.terms)

    def _size_limits(self) -> list[tuple[float, Limit]]:
        rule = "semi_latus_rectum from 0.019 to 0.033 m"
        return [(self.semi_latus_rectum, Limit(self._limits_clause, rule, 0.019, 0.033))]

    def _has_default_ratio(self) -> bool:
        return self.end_depth_ratio == _END_DEPTH_RATIO

    def _systematic_error(self) -> float:
        return _DEFAULT_RATIO_ERROR if self._has_default_ratio() else super()._systematic_error()

    def _unconfirmed(self) -> list[Unconfirmed]:
        return [Unconfirmed("the parabolic overfall's end-depth ratio")] if self._has_default_ratio() else []

    def _formula_steps(self, record: Solved) -> Iterator[Step]:
        ratio, clause = self.end_depth_ratio, "ISO 18481 12.3, formula"
        status: Status = "unconfirmed" if self._unconfirmed() else "printed"
        yield Step("critical depth Dc", record.head / ratio, "m", f"De / {ratio:g}", f"{clause} 10", status)
        if self._has_default_ratio() and "coefficient" not in self.uncertainty:
            how = "at 95 %, in place of 5 %, to cover the doubt in the ratio"
            yield Step("systematic uncertainty", _DEFAULT_RATIO_ERROR, "%", how, "stageflow's own", status)
        yield Step(
            "discharge", record.discharge, "m3/s", "(128 g a / 27)^0.5 Dc^2", f"{clause} 11", "derived"
        )
