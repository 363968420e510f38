"""What every thin-plate weir shares: Villemonte's reduction for drowned flow."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from stageflow._arrays import Flags, Floats
from stageflow._controls.limits import LEVEL_TOLERANCE
from stageflow._controls.protocol import Solved, Solver, Step, Unconfirmed
from stageflow._controls.terms import COEFFICIENT, HEAD_SLOPE, SECOND_SLOPE, Block
from stageflow._controls.vector_math import power
from stageflow._controls.weirs.weir import Weir
from stageflow._flags import DROWNED
from stageflow._jit import inline, kernel
from stageflow._uncertainty import COVERAGE_FACTOR

_VILLEMONTE = 0.385
_DEEPEST = 0.9  # h2/h over which there is no solution. Unconfirmed.
_DROWNED_ERROR = 8.0  # % at 95 %, by which another published curve differs from Villemonte's. Unconfirmed.


class Opening(NamedTuple):
    """Free flow goes as notch (h^2.5 - u^2.5) + crest u^1.5, where u is the head over the level crest."""

    notch: float
    crest: float
    crest_level: float


LEVEL_EDGE = Opening(notch=0.0, crest=1.0, crest_level=0.0)
NOTCH = Opening(notch=1.0, crest=0.0, crest_level=math.inf)


@inline
def opening_flow(opening: Opening, head: float) -> tuple[float, float]:
    """The flow at a head that is not negative, and its derivative."""
    over = max(head - opening.crest_level, 0.0)
    root = math.sqrt(over)
    whole, upper = head * math.sqrt(head), over * root
    flow = opening.notch * (head * whole - over * upper) + opening.crest * upper
    return flow, 2.5 * opening.notch * (whole - upper) + 1.5 * opening.crest * root


@kernel
def _reduce(
    head: Floats,
    tailwater: Floats,
    opening: Opening,
    onset: float,
    discharge: Floats,
    flags: Flags,
    terms: Floats,
) -> None:
    """Q = Q_free(h) (1 - Q_free(h2) / Q_free(h))^0.385, for a tailwater over `onset`."""
    added = (_DROWNED_ERROR / COVERAGE_FACTOR) ** 2
    for i in range(head.size):  # three loops, since one over so many arrays would not vectorise
        h, h2 = head[i], tailwater[i]
        ratio = opening_flow(opening, max(h2, 0.0))[0] / opening_flow(opening, abs(h))[0]
        factor = min(power(max(1.0 - ratio, 1e-9), _VILLEMONTE), 1.0)
        factor = factor if h2 <= _DEEPEST * h + LEVEL_TOLERANCE else math.nan
        discharge[i] *= factor if h2 > onset else 1.0
    for i in range(head.size):
        upstream, rise = opening_flow(opening, abs(head[i]))
        downstream, second_rise = opening_flow(opening, max(tailwater[i], 0.0))
        weight = _VILLEMONTE / (upstream * (upstream - downstream))
        drowned, slope, second_slope = (
            tailwater[i] > onset,
            downstream * rise * weight,
            -upstream * second_rise * weight,
        )
        terms[HEAD_SLOPE, i] += slope if drowned else 0.0
        terms[SECOND_SLOPE, i] = second_slope if drowned else 0.0
    for i in range(head.size):
        drowned, coefficient = tailwater[i] > onset, terms[COEFFICIENT, i]
        flags[i] |= DROWNED if drowned else 0
        terms[COEFFICIENT, i] = math.sqrt(coefficient * coefficient + added) if drowned else coefficient


class SharpCrest(Weir):
    """A thin plate, whose nappe springs clear of its edge."""

    _combination_clause: ClassVar[str] = "in quadrature, as for the other weirs"
    _adds_to_stated_coefficient: ClassVar[bool] = True
    _clearance: ClassVar[float] = 0.0  # how far under the crest the tailwater must stay

    @abstractmethod
    def _free_solver(self) -> Solver:
        """As `_solver`, for free flow."""

    @abstractmethod
    def _opening(self) -> Opening: ...

    @abstractmethod
    def _free_steps(self, record: Solved) -> Iterator[Step]:
        """The last is the discharge of free flow."""

    def _solver(self) -> Solver:
        free_flow, opening, onset = self._free_solver(), self._opening(), LEVEL_TOLERANCE - self._clearance
        stated = self.uncertainty["coefficient"].value() if "coefficient" in self.uncertainty else None

        def solve(block: Block) -> None:
            free_flow(block)
            if stated is not None:
                block.terms[COEFFICIENT, : block.head.size] = stated
            if block.tailwater is not None and np.any(block.tailwater > onset):
                _reduce(
                    block.head, block.tailwater, opening, onset, block.discharge, block.flags, block.terms
                )

        return solve

    def _unconfirmed(self) -> list[Unconfirmed]:
        drowned = Unconfirmed("the uncertainty of Villemonte's reduction for drowned flow", DROWNED)
        return super()._unconfirmed() + ([drowned] if self._declared_gauge() else [])

    def _steps(self, record: Solved) -> Iterator[Step]:
        *steps, free = self._free_steps(record)
        yield from steps
        if not math.isnan(record.tailwater):
            rule = f"drowned over {0.0 - self._clearance:g} m"
            yield Step("tailwater head h2", record.tailwater, "m", rule, "Villemonte")
        if not record.flags & DROWNED:
            yield free
            return
        yield Step("free discharge", free.value, free.unit, free.formula, free.clause)
        rule, own = f"no solution over {_DEEPEST}", "stageflow's own"
        yield Step("h2/h", record.tailwater / record.head, "", rule, own, "unconfirmed")
        formula = "(1 - free discharge at h2 / free discharge at h)^0.385"
        yield Step("f", record.discharge / free.value, "", formula, "Villemonte")
        rule = f"{_DROWNED_ERROR:g} % at 95 %, added to the coefficient's in quadrature"
        yield Step("uncertainty of f", _DROWNED_ERROR, "%", rule, own, "unconfirmed")
        yield Step("discharge", record.discharge, "m3/s", "f times the free discharge", "Villemonte")
