"""Free flow over the level edge of a thin plate, which rectangular and Cipolletti weirs share."""

import math
from abc import abstractmethod
from typing import ClassVar, NamedTuple, Self

from pydantic import model_validator

from stageflow._arrays import Flags, Floats
from stageflow._controls.limits import Limit
from stageflow._controls.protocol import Solver
from stageflow._controls.terms import COEFFICIENT, FIRST_EXPONENT, HEAD_SLOPE, SECOND_SLOPE, Block
from stageflow._controls.weirs.sharp_crest import LEVEL_EDGE, Opening, SharpCrest
from stageflow._jit import inline, kernel
from stageflow._model import Positive
from stageflow._uncertainty import COVERAGE_FACTOR

USBR = "USBR Water Measurement Manual"


class Law(NamedTuple):
    """Q = (constant + growth h) (width - narrowing h) (h + head_correction)^1.5."""

    constant: float
    growth: float
    width: float
    narrowing: float
    head_correction: float
    errors: tuple[float, float, float]  # % at 95 %: up to h/p = 1, up to 1.5, and beyond


@inline
def coefficient_error(law: Law, head: float, height: float) -> float:
    low, middle, high = law.errors
    return low if head <= height + 1e-9 else (middle if head <= 1.5 * height + 1e-9 else high)


@kernel
def _discharge(head: Floats, law: Law, height: float, discharge: Floats, flags: Flags, terms: Floats) -> None:
    for i in range(head.size):
        h = head[i]
        coefficient, width = law.constant + law.growth * h, law.width - law.narrowing * h
        effective = h + law.head_correction
        # Far past its limits a formula that shrinks with head turns over, and would give a flood too little.
        rising = 1.5 * coefficient * width > effective * (law.narrowing * coefficient - law.growth * width)
        q = coefficient * width * effective * math.sqrt(abs(effective))
        discharge[i] = q if rising & (q > 0.0) else math.nan
        flags[i] = 0
        inverse = 1.0 / (h * width)
        terms[COEFFICIENT, i] = coefficient_error(law, h, height) * (1.0 / COVERAGE_FACTOR)
        terms[HEAD_SLOPE, i] = 1.5 * width * inverse
        terms[SECOND_SLOPE, i] = 0.0
        terms[FIRST_EXPONENT, i] = law.width * h * inverse


class LevelEdge(SharpCrest):
    _lengths: ClassVar[tuple[str, ...]] = ("width", "height", "approach_width")
    _dimensions: ClassVar[tuple[str, ...]] = ("width", "height")

    width: Positive
    height: Positive
    approach_width: Positive | None = None

    @model_validator(mode="after")
    def _fits_its_channel(self) -> Self:
        if self.approach_width is not None and self.approach_width < self.width:
            raise ValueError("approach_width cannot be less than width")
        return self

    @abstractmethod
    def _law(self) -> Law: ...

    def _side_clearance(self) -> float:
        """From each end of the crest to the channel's wall."""
        return ((self.approach_width or self.width) - self.width) / 2

    def _redrawn(self, **dimensions: float) -> Self:
        """The walls move with the crest's ends, so that a full-width weir stays one."""
        approach = dimensions.get("width", self.width) + 2 * self._side_clearance()
        return self._replace(**dimensions, approach_width=self.approach_width and approach)

    def _opening(self) -> Opening:
        return LEVEL_EDGE

    def _free_solver(self) -> Solver:
        law = self._law()

        def solve(block: Block) -> None:
            _discharge(block.head, law, self.height, block.discharge, block.flags, block.terms)

        return solve

    def _still_approach_limits(self, *, contracted: bool) -> list[Limit]:
        """For the formulas that take the approach to be a still pool."""
        limits = [Limit(USBR, "h >= 0.06 m", low=0.06), Limit(USBR, "p >= 2 h", high=self.height / 2)]
        if contracted:
            limits.append(Limit(USBR, "h <= b/3", high=self.width / 3))
        if contracted and self.approach_width:
            limits.append(Limit(USBR, "(B - b)/2 >= 2 h", high=self._side_clearance() / 2))
        return limits
