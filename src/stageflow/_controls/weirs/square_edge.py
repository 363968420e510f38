"""ASTM D5614: the square-edge broad-crested weir."""

import math
from collections.abc import Iterator
from typing import ClassVar

from stageflow._arrays import Floats
from stageflow._controls.installation import Rule, astm_rules
from stageflow._controls.limits import Limit
from stageflow._controls.protocol import Solved, Solver, Step
from stageflow._controls.terms import COEFFICIENT, Block
from stageflow._controls.vector_math import broken_line
from stageflow._controls.weirs import square_crest
from stageflow._controls.weirs.approach import CRITICAL_FLOW, velocity_head
from stageflow._controls.weirs.steps import submergence_steps
from stageflow._controls.weirs.weir import Weir
from stageflow._jit import kernel
from stageflow._model import Positive
from stageflow._uncertainty import COVERAGE_FACTOR
from stageflow._units import FOOT

# 11.4.1: the error of C in percent, taken as a 95 % figure, against h/P.
_COEFFICIENT_ERROR = ((0.5, 3.0), (1.0, 4.0), (1.6, 5.0))


@kernel
def _coefficient_uncertainty(head: Floats, height: float, terms: Floats) -> None:
    for i in range(head.size):
        terms[COEFFICIENT, i] = broken_line(_COEFFICIENT_ERROR, head[i] * (1.0 / height)) / COVERAGE_FACTOR


class SquareEdge(Weir):
    """A square-edge broad-crested weir, by ASTM D5614.

    Q = (2/3)^1.5 g^0.5 C B h^1.5, with C from ISO 3846 Table 1, the source of the standard's Figure 2.

    Parameters
    ----------
    width : float
        Of the crest, B, in metres.
    height : float
        Of the crest above the approach bed, P, in metres.
    length : float
        Of the crest along the flow, L, in metres.
    **settings
        As in the register: `zero`, `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `max_head`,
        `installation`, `name`, `reason` and `by`.

    Notes
    -----
    Limits: h > 0.2 ft, 0.1 < h/L < 1.6, h/P < 1.6, B > 1 ft, P > 0.5 ft, 0.1 < L/P < 4. Submerged flow is
    flagged and never reduced.

    Source: ASTM D5614-94 (1998), 7.2, 7.4.2.2 and section 11.

    Examples
    --------
    >>> SquareEdge(width=1.2725, height=0.3, length=0.5).flow(0.4).uncertainty.round(2)
    array([4.93])
    """

    method: ClassVar[str] = "square_edge"
    _combination_clause: ClassVar[str] = "ASTM D5614 11.7.1, equation 5"
    _coefficient_clause: ClassVar[str] = "ASTM D5614 11.4.1"
    _lengths: ClassVar[tuple[str, ...]] = ("width", "height", "length")
    _dimensions: ClassVar[tuple[str, ...]] = _lengths
    _installation_rules: ClassVar[dict[str, Rule]] = {
        **astm_rules(approach_widths=10.0),
        "gauge_distance": Rule("ASTM D5614 7.2.3", 3.0, 4.0),
        "wall_length": Rule("ASTM D5614 7.2.1", 2.0),
        "crest_slope": Rule("ASTM D5614 7.2.2.3", high=0.01, of=""),
    }

    width: Positive
    height: Positive
    length: Positive

    def _solver(self) -> Solver:
        scale = CRITICAL_FLOW * math.sqrt(self.gravity) * self.width

        def solve(block: Block) -> None:
            head, discharge, flags = block.head, block.discharge, block.flags
            square_crest.modular(head, scale, self.length, self.height, discharge, flags, block.terms)
            _coefficient_uncertainty(head, self.height, block.terms)
            if block.tailwater is not None:
                square_crest.flag_submerged(head, block.tailwater, self.length, flags)

        return solve

    def _head_limits(self) -> list[Limit]:
        clause = "ASTM D5614 7.2.5"
        return [
            Limit(clause, "h > 0.2 ft", low=0.2 * FOOT, strict=True),
            Limit(clause, "0.1 < h/L < 1.6", 0.1 * self.length, 1.6 * self.length, strict=True),
            Limit(clause, "h/P < 1.6", high=1.6 * self.height, strict=True),
            self._design_limit(),
        ]

    def _size_limits(self) -> list[tuple[float, Limit]]:
        clause = "ASTM D5614 7.2.5"
        return [
            (self.width, Limit(clause, "width > 1 ft, 0.3048 m", low=FOOT, strict=True)),
            (self.height, Limit(clause, "height > 0.5 ft, 0.1524 m", low=0.5 * FOOT, strict=True)),
            (self.length / self.height, Limit(clause, "0.1 < length/height < 4", 0.1, 4.0, strict=True)),
        ]

    def _steps(self, record: Solved) -> Iterator[Step]:
        h, q = record.head, record.discharge
        c = square_crest.coefficient(h / self.length, h / self.height)[0]
        ratios = f"ISO 3846 Table 1 at h/L = {h / self.length:.4g} and h/P = {h / self.height:.4g}"
        total = h + velocity_head(q, h + self.height, self.width, self.gravity)
        yield Step("C", c, "", ratios, "ASTM D5614 7.2.4.3, in place of Figure 2", "derived")
        yield Step("total head H1", total, "m", "h + v^2/2g", "ASTM D5614 7.2.4.1, equation 2")
        if not math.isnan(record.tailwater):
            yield from submergence_steps(record, self.length, "ASTM D5614 7.4.2.2")
        yield Step("discharge", q, "m3/s", "(2/3)^1.5 g^0.5 C B h^1.5", "ASTM D5614 7.2.4.2, equation 3")
