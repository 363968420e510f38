"""The Cipolletti weir."""

from collections.abc import Iterator
from typing import ClassVar

from stageflow._controls.limits import Limit
from stageflow._controls.protocol import Solved, Step
from stageflow._controls.weirs.level_edge import USBR, Law, LevelEdge

_COEFFICIENT = 1.859  # 3.367 in feet


class Cipolletti(LevelEdge):
    """A trapezoidal thin-plate weir whose sides slope 1 across to 4 up.

    Q = 1.859 b h^1.5, reduced by Villemonte's formula when drowned.

    Parameters
    ----------
    width : float
        Of the crest, b, in metres.
    height : float
        Of the crest above the approach bed, p, in metres.
    approach_width : float, optional
        B, in metres. Without it the clearance at the sides is not checked.
    **settings
        As in the register: `zero`, `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `max_head`,
        `name`, `reason` and `by`.

    Notes
    -----
    Limits: h >= 0.06 m, h <= b/3, and p and (B - b)/2 at least 2 h. The coefficient is good to 5 %.

    Source: the USBR Water Measurement Manual (2001). No conformance to a standard is claimed.

    Examples
    --------
    >>> Cipolletti(width=2.1336, height=1.0).flow(0.432816).discharge.round(3)
    array([1.129])
    """

    method: ClassVar[str] = "cipolletti"
    _coefficient_clause: ClassVar[str] = f"{USBR}: 5 % at 95 %"

    def _law(self) -> Law:
        return Law(_COEFFICIENT, 0.0, self.width, 0.0, 0.0, errors=(5.0, 5.0, 5.0))

    def _head_limits(self) -> list[Limit]:
        return [*self._still_approach_limits(contracted=True), self._design_limit()]

    def _free_steps(self, record: Solved) -> Iterator[Step]:
        yield Step("discharge", record.modular_discharge, "m3/s", "1.859 b h^1.5", USBR)
