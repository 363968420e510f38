"""The rectangular thin-plate weir."""

import math
from collections.abc import Iterator
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from stageflow._controls.limits import LEVEL_TOLERANCE, Limit
from stageflow._controls.protocol import Solved, Status, Step, Unconfirmed
from stageflow._controls.weirs.level_edge import USBR, Law, LevelEdge, coefficient_error

# Kindsvater and Carter's Ce = a + a' h/p, against b/B.
_CONTRACTION = (0.0, 0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_CONSTANT = (0.588, 0.589, 0.592, 0.593, 0.594, 0.595, 0.596, 0.599, 0.602)
_GROWTH = (-0.002, -0.002, 0.006, 0.011, 0.019, 0.030, 0.044, 0.064, 0.075)
# Their kb in metres, against b/B. All but the first and last are unconfirmed.
_WIDTH_CORRECTION = (0.2, 0.4, 0.6, 0.8, 1.0), (0.0025, 0.0027, 0.0036, 0.0042, -0.0009)
_ERRORS = (1.5, 2.0, 3.0)  # unconfirmed
_FRANCIS = 1.8384  # 3.33 in feet
_FRANCIS_ERRORS = (5.0, 5.0, 5.0)  # unconfirmed: the Cipolletti weir's, whose formula is of the same kind


class ThinPlate(LevelEdge):
    """A rectangular thin-plate weir, of full width or contracted.

    ::

        kindsvater_carter   Q = (a + a' h/p) (2/3) (2g)^0.5 (b + kb) (h + 0.001)^1.5
        rehbock             Q = (0.602 + 0.083 h/p) (2/3) (2g)^0.5 b (h + 0.0012)^1.5
        francis             Q = 1.8384 (b - 0.1 n h) h^1.5

    a, a' and kb depend on b/B, and n is 2 if b < B and otherwise 0. Drowned flow is reduced by Villemonte's
    formula.

    Parameters
    ----------
    width : float
        Of the crest, b, in metres.
    height : float
        Of the crest above the approach bed, p, in metres.
    approach_width : float, optional
        B, in metres. By default the weir is of full width.
    formula : {"kindsvater_carter", "rehbock", "francis"}
        Rehbock's is for full width only.
    **settings
        As in the register: `zero`, `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `max_head`,
        `name`, `reason` and `by`.

    Notes
    -----
    Limits of Kindsvater-Carter: h >= 0.03 m, h/p <= 2, b >= 0.15 m, p >= 0.1 m. Of Rehbock: h from 0.03 to
    0.75 m, h/p <= 1, b and p >= 0.3 m. Of Francis: as for `Cipolletti`. The coefficient's uncertainty is
    unconfirmed, as is kb for b/B between 0.2 and 1.

    Source: the USBR Water Measurement Manual (2001) and Blevins (1984). No conformance is claimed.

    Examples
    --------
    >>> ThinPlate(width=1.0, height=0.5, approach_width=2.0).flow(0.2).discharge.round(5)
    array([0.15947])
    """

    method: ClassVar[str] = "thin_plate"
    _coefficient_clause: ClassVar[str] = "an unconfirmed figure"
    _unconfirmed_uncertainty: ClassVar[str] = "the uncertainty of the thin plate's coefficient"

    formula: Literal["kindsvater_carter", "rehbock", "francis"] = "kindsvater_carter"

    @model_validator(mode="after")
    def _formula_suits(self) -> Self:
        if self.formula == "rehbock" and self._contracted():
            raise ValueError('"rehbock" is for a weir of full width; use "kindsvater_carter"')
        return self

    def _contracted(self) -> bool:
        return self._side_clearance() > LEVEL_TOLERANCE

    def _contraction(self) -> float:
        return self.width / (self.approach_width or self.width)

    def _ideal(self) -> float:
        return 2 / 3 * math.sqrt(2 * self.gravity)

    def _law(self) -> Law:
        ideal, ratio = self._ideal(), self._contraction()
        if self.formula == "francis":
            return Law(_FRANCIS, 0.0, self.width, 0.2 if self._contracted() else 0.0, 0.0, _FRANCIS_ERRORS)
        if self.formula == "rehbock":
            return Law(ideal * 0.602, ideal * 0.083 / self.height, self.width, 0.0, 0.0012, _ERRORS)
        constant, growth = (
            ideal * float(np.interp(ratio, _CONTRACTION, row)) for row in (_CONSTANT, _GROWTH)
        )
        width = self.width + float(np.interp(ratio, *_WIDTH_CORRECTION))
        return Law(constant, growth / self.height, width, 0.0, 0.001, _ERRORS)

    def _head_limits(self) -> list[Limit]:
        limits = {
            "kindsvater_carter": [
                Limit("Kindsvater-Carter", "h >= 0.03 m", low=0.03),
                Limit("Kindsvater-Carter", "h/p <= 2", high=2 * self.height),
            ],
            "rehbock": [
                Limit("Rehbock", "h from 0.03 to 0.75 m", 0.03, 0.75),
                Limit("Rehbock", "h/p <= 1", high=self.height),
            ],
            "francis": self._still_approach_limits(contracted=self._contracted()),
        }
        return [*limits[self.formula], self._design_limit()]

    def _size_limits(self) -> list[tuple[float, Limit]]:
        if self.formula == "francis":
            return []
        source, width, height = (
            ("Rehbock", 0.3, 0.3) if self.formula == "rehbock" else ("Kindsvater-Carter", 0.15, 0.1)
        )
        limits = [
            (self.width, Limit(source, f"width >= {width} m", low=width)),
            (self.height, Limit(source, f"height >= {height} m", low=height)),
        ]
        if self._contracted():
            rule = "(approach_width - width)/2 >= 0.1 m"
            limits.append((self._side_clearance(), Limit(f"{source}, unconfirmed", rule, low=0.1)))
        return limits

    def _width_correction_is_unconfirmed(self) -> bool:
        return self.formula == "kindsvater_carter" and self._contracted() and self._contraction() > 0.2

    def _unconfirmed(self) -> list[Unconfirmed]:
        correction = Unconfirmed("the contracted thin plate's width correction")
        return ([correction] if self._width_correction_is_unconfirmed() else []) + super()._unconfirmed()

    def _free_steps(self, record: Solved) -> Iterator[Step]:
        law, h, q = self._law(), record.head, record.modular_discharge
        coefficient = (law.constant + law.growth * h) / self._ideal()
        yield from self._uncertainty_steps(coefficient_error(law, h, self.height))
        if self.formula == "francis":
            yield Step("n", 2.0 * self._contracted(), "", "side contractions", USBR)
            yield Step("discharge", q, "m3/s", "1.8384 (b - 0.1 n h) h^1.5", f"Francis, in the {USBR}")
        elif self.formula == "rehbock":
            yield Step("Ce", coefficient, "", "0.602 + 0.083 h/p", "Rehbock")
            yield Step("discharge", q, "m3/s", "Ce (2/3) (2g)^0.5 b (h + 0.0012)^1.5", "Rehbock")
        else:
            source, where = "Kindsvater-Carter", f"at b/B = {self._contraction():.4g}"
            status: Status = "unconfirmed" if self._width_correction_is_unconfirmed() else "printed"
            yield Step("Ce", coefficient, "", f"a + a' h/p, {where}", source)
            yield Step("kb", law.width - self.width, "m", f"the width correction {where}", source, status)
            yield Step("discharge", q, "m3/s", "Ce (2/3) (2g)^0.5 (b + kb) (h + 0.001)^1.5", source)
