"""The settings that weirs, flumes and overfalls share."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar, Literal, Self

from pydantic import ValidationInfo, field_validator, model_validator

from stageflow._controls.control import Control
from stageflow._controls.installation import Rule
from stageflow._controls.limits import LEVEL_TOLERANCE, Limit
from stageflow._controls.protocol import Gauge, Step, Unconfirmed
from stageflow._controls.rater import Flow, rate_columns
from stageflow._model import NonNegative, Number, Positive
from stageflow._problems import suggestion
from stageflow._units import FOOT, GRAVITY, METRES_PER


class Structure(Control):
    """A control with a crest or invert at the stage `zero`."""

    _gauges: ClassVar[tuple[Gauge, ...]] = ("tailwater",)
    _sensitive: ClassVar[tuple[str | None, str | None]] = ("width", None)
    _unconfirmed_uncertainty: ClassVar[str] = ""  # what to call the coefficient's, if it is unconfirmed
    _installation_rules: ClassVar[dict[str, Rule]] = {}
    _highest_head_key: ClassVar[str] = ""  # the field against which the installation is judged

    zero: Number = 0.0
    gravity: Positive = GRAVITY
    second_gauge: Literal["none", "tailwater", "crest_tapping"] = "none"
    second_zero: Number | None = None
    installation: dict[str, NonNegative] = {}  # noqa: RUF012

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

    @model_validator(mode="after")
    def _installation_can_be_judged(self) -> Self:
        rules = self._installation_rules
        for key in self.installation:
            if not rules:
                raise ValueError(f"installation: {self.method} has no standard to hold it against; remove it")
            if key not in rules:
                raise ValueError(f"installation: unknown key {key!r}; {suggestion(key, rules)}")
            if rules[key].of == "the highest head" and getattr(self, self._highest_head_key) is None:
                raise ValueError(
                    f"installation.{key} is judged by the highest head; give {self._highest_head_key}"
                )
        return self

    def flow(self, stage: Any, tailwater: Any = None, crest_tapping: Any = None) -> Flow:
        """Discharge, uncertainty and flags for each stage.

        Parameters
        ----------
        stage : array_like
            Gauge readings in metres: a scalar, a list, or a NumPy, Polars, Arrow or pandas column.
        tailwater, crest_tapping : array_like, optional
            A second gauge's readings, once or for each stage. Where both have a reading, the crest tapping is
            used.

        Returns
        -------
        Flow
            Of the shape of `stage`. A level that cannot be real is IMPLAUSIBLE, with no discharge.

        Raises
        ------
        ConfigError
            If the levels are not numbers, or differ in length.
        """
        return rate_columns(self, stage, tailwater, crest_tapping)

    def _datum(self, gauge: Gauge | None = None) -> float:
        return self.zero if gauge is None or self.second_zero is None else self.second_zero

    def _dry_head(self) -> float:
        return LEVEL_TOLERANCE

    def _declared_gauge(self) -> Gauge | None:
        return None if self.second_gauge == "none" else self.second_gauge

    def _highest_head(self) -> float:
        return getattr(self, self._highest_head_key) or math.nan

    def _channel_width(self) -> float:
        return getattr(self, "approach_width", None) or getattr(self, "width", math.nan)

    def _installation_rule(self, key: str) -> Rule:
        return self._installation_rules[key]

    def _installation_limits(self) -> list[tuple[float, Limit]]:
        return [
            (value, self._installation_rule(key).limit(key, self._highest_head(), self._channel_width()))
            for key, value in self.installation.items()
        ]

    def _in_metres(self, units: str) -> Self:
        installation = {
            key: value * METRES_PER[units] if self._installation_rules[key].of else value
            for key, value in self.installation.items()
        }
        return super()._in_metres(units)._replace(installation=installation)

    def _uses_unconfirmed_uncertainty(self) -> bool:
        return bool(self._unconfirmed_uncertainty) and "coefficient" not in self.uncertainty

    def _unconfirmed(self) -> list[Unconfirmed]:
        return [Unconfirmed(self._unconfirmed_uncertainty)] if self._uses_unconfirmed_uncertainty() else []

    def _uncertainty_steps(self, percent: float) -> Iterator[Step]:
        if self._uses_unconfirmed_uncertainty():
            how = f"{percent:.3g} % at 95 %; uncertainty.coefficient replaces it"
            yield Step("coefficient's uncertainty", percent, "%", how, "a usual figure", "unconfirmed")
