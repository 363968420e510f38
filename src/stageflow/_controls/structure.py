"""The settings that weirs and overfalls share."""

from typing import Any, ClassVar, Literal

from pydantic import ValidationInfo, field_validator

from stageflow._controls.control import Control
from stageflow._controls.limits import LEVEL_TOLERANCE
from stageflow._controls.protocol import Gauge
from stageflow._controls.rater import Flow, rate_columns
from stageflow._model import Number, Positive
from stageflow._units import FOOT, GRAVITY


class Structure(Control):
    """A control with a crest or invert at the stage `zero`."""

    _gauges: ClassVar[tuple[Gauge, ...]] = ("tailwater",)
    _sensitive: ClassVar[tuple[str | None, str | None]] = ("width", None)

    zero: Number = 0.0
    gravity: Positive = GRAVITY
    second_gauge: Literal["none", "tailwater", "crest_tapping"] = "none"
    second_zero: Number | None = None

    @field_validator("gravity")
    @classmethod
    def _on_earth(cls, gravity: float, info: ValidationInfo) -> float:
        """The value in m/s2. A station in feet may give either unit, since the two ranges lie far apart."""
        in_feet = (info.context or {}).get("units") == "ft"
        for candidate in (gravity, gravity * FOOT)[: 1 + in_feet]:
            if 9.0 <= candidate <= 10.5:
                return candidate
        raise ValueError("must be near 9.81 m/s2" + (" or 32.2 ft/s2" if in_feet else ""))

    @field_validator("second_gauge")
    @classmethod
    def _usable_gauge(cls, gauge: str) -> str:
        if gauge not in ("none", *cls._gauges):
            raise ValueError(f"{cls.method} can use only {' or '.join(cls._gauges)}")
        return gauge

    def flow(self, stage: Any, tailwater: Any = None, crest_tapping: Any = None) -> Flow:
        """Discharge, uncertainty and flags for each stage.

        Levels are gauge readings in metres: a scalar, a list, or a NumPy, Polars, Arrow or pandas column.
        Where both second gauges have a reading, the crest tapping is used.
        """
        return rate_columns(self, stage, tailwater, crest_tapping)

    def _datum(self, gauge: Gauge | None = None) -> float:
        return self.zero if gauge is None or self.second_zero is None else self.second_zero

    def _dry_head(self) -> float:
        return LEVEL_TOLERANCE

    def _declared_gauge(self) -> Gauge | None:
        return None if self.second_gauge == "none" else self.second_gauge
