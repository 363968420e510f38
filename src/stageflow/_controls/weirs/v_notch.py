"""The V-notch thin-plate weir."""

import math
from collections.abc import Iterator
from typing import ClassVar

from pydantic import Field

from stageflow._arrays import Flags, Floats
from stageflow._controls.limits import Limit
from stageflow._controls.protocol import Solved, Solver, Step
from stageflow._controls.terms import COEFFICIENT, FIRST_EXPONENT, HEAD_SLOPE, SECOND_SLOPE, Block
from stageflow._controls.weirs import notch
from stageflow._controls.weirs.sharp_crest import NOTCH, Opening, SharpCrest
from stageflow._jit import kernel
from stageflow._model import NonNegative, Positive
from stageflow._uncertainty import COVERAGE_FACTOR

_SOURCE = "Kindsvater-Shen"


@kernel
def _discharge(
    head: Floats,
    scale: float,
    correction: float,
    by_angle: float,
    discharge: Floats,
    flags: Flags,
    terms: Floats,
) -> None:
    for i in range(head.size):
        effective = head[i] + correction
        discharge[i] = scale * effective * effective * math.sqrt(abs(effective))
        flags[i] = 0
        terms[COEFFICIENT, i] = notch.NOTCH_ERROR / COVERAGE_FACTOR
        terms[HEAD_SLOPE, i] = 2.5 / head[i]
        terms[SECOND_SLOPE, i] = 0.0
        terms[FIRST_EXPONENT, i] = by_angle


class VNotch(SharpCrest):
    """A fully contracted V-notch in a thin plate.

    Q = Ce (8/15) (2g)^0.5 tan(angle/2) (h + kh)^2.5, reduced by Villemonte's formula when drowned.

    Parameters
    ----------
    angle : float
        Between the notch's sides, in degrees.
    height : float
        Of the vertex above the approach bed, p, in metres.
    approach_width : float
        B, in metres.
    cd, head_correction : float, optional
        Ce, and kh in metres. Each is by default Kindsvater and Shen's for the angle.
    **settings
        As in the register: `zero`, `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `max_head`,
        `name`, `reason` and `by`.

    Notes
    -----
    Limits: h from 0.06 to 0.38 m, h/p <= 0.4, h/B <= 0.2, p >= 0.45 m, B >= 0.9 m, an angle of 25 to 100
    degrees, and the tailwater at least 0.06 m under the vertex. The 1 % uncertainty of Ce is unconfirmed.

    Source: the USBR Water Measurement Manual (2001), with LMNO Engineering's fits to its curves. No
    conformance to a standard is claimed.

    Examples
    --------
    >>> VNotch(angle=90, height=1.0, approach_width=2.0).flow(0.3048).discharge.round(5)
    array([0.07053])
    """

    method: ClassVar[str] = "v_notch"
    _coefficient_clause: ClassVar[str] = "an unconfirmed figure"
    _unconfirmed_uncertainty: ClassVar[str] = "the uncertainty of the V-notch's coefficient"
    _clearance: ClassVar[float] = 0.06
    _lengths: ClassVar[tuple[str, ...]] = ("height", "approach_width", "head_correction")
    _dimensions: ClassVar[tuple[str, ...]] = ("angle",)
    _sensitive: ClassVar[tuple[str | None, str | None]] = ("angle", None)

    angle: notch.Angle
    height: NonNegative
    approach_width: Positive
    cd: Positive | None = Field(default=None, le=1)
    head_correction: NonNegative | None = Field(default=None, le=0.05)

    def _coefficient(self) -> float:
        return self.cd or notch.shen_coefficient(self.angle)

    def _head_correction(self) -> float:
        return (
            notch.shen_head_correction(self.angle) if self.head_correction is None else self.head_correction
        )

    def _opening(self) -> Opening:
        return NOTCH

    def _free_solver(self) -> Solver:
        scale = self._coefficient() * notch.ideal_coefficient(self.angle, self.gravity)
        correction, by_angle = self._head_correction(), notch.angle_exponent(self.angle)

        def solve(block: Block) -> None:
            _discharge(block.head, scale, correction, by_angle, block.discharge, block.flags, block.terms)

        return solve

    def _head_limits(self) -> list[Limit]:
        return [
            Limit(_SOURCE, "h from 0.06 to 0.38 m", notch.LEAST_HEAD, 0.38),
            Limit(_SOURCE, "h/p <= 0.4", high=0.4 * self.height),
            Limit(_SOURCE, "h/B <= 0.2", high=0.2 * self.approach_width),
            self._design_limit(),
        ]

    def _size_limits(self) -> list[tuple[float, Limit]]:
        return [
            (self.angle, Limit(_SOURCE, "angle from 25 to 100 degrees", 25.0, 100.0)),
            (self.height, Limit(_SOURCE, "height >= 0.45 m", low=0.45)),
            (self.approach_width, Limit(_SOURCE, "approach_width >= 0.9 m", low=0.9)),
        ]

    def _free_steps(self, record: Solved) -> Iterator[Step]:
        fitted, given = (f"at {self.angle:g} degrees", _SOURCE), ("as given", "register")
        yield Step("Ce", self._coefficient(), "", *(fitted if self.cd is None else given))
        yield Step("kh", self._head_correction(), "m", *(fitted if self.head_correction is None else given))
        yield from self._uncertainty_steps(notch.NOTCH_ERROR)
        formula = "Ce (8/15) (2g)^0.5 tan(angle/2) (h + kh)^2.5"
        yield Step("discharge", record.modular_discharge, "m3/s", formula, _SOURCE)
