"""What every structure and rating has in common."""

import math
from typing import TYPE_CHECKING, Any, Self

from pydantic import ValidationError, field_validator

from stageflow._controls.limits import narrowest
from stageflow._controls.protocol import ControlProtocol, Gauge, Unconfirmed
from stageflow._errors import ConfigError
from stageflow._model import Model
from stageflow._problems import problems, suggestion
from stageflow._uncertainty import Estimate
from stageflow._units import METRES_PER

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _ModelType
else:
    _ModelType = type(Model)

__all__ = ["Control", "Gauge", "Unconfirmed"]

# Standard uncertainties in metres where none is stated: sample values of ISO 3846 Annex D.
DEFAULT_UNCERTAINTY = {"width": 0.0015, "diameter": 0.0015, "zero": 0.0015, "sensor": 0.002}


class _ClearErrors(_ModelType):
    def __call__(cls, **arguments: Any) -> Any:
        try:
            return super().__call__(**arguments)
        except ValidationError as invalid:
            found = "; ".join(problems(invalid, cls))  # type: ignore[arg-type]
            raise ConfigError(f"{cls.__name__}: {found}") from None


class Control(Model, ControlProtocol, metaclass=_ClearErrors):
    """What turns stage into discharge. `name`, `reason` and `by` are notes, which change no result."""

    uncertainty: dict[str, Estimate] = {}  # noqa: RUF012
    name: str | None = None
    reason: str | None = None
    by: str | None = None

    @field_validator("uncertainty")
    @classmethod
    def _known_sources(cls, stated: dict[str, Estimate]) -> dict[str, Estimate]:
        known = [*cls._dimensions, "zero", "sensor", cls._coefficient_key]
        found = [f"unknown key {key!r}; {suggestion(key, known)}" for key in stated if key not in known]
        tables = [key for key in stated if stated[key].table]
        found += [f"{key} cannot be a table" for key in tables if key not in ("sensor", "rating")]
        if found:
            raise ValueError("; ".join(found))
        return stated

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    def _plausible(self, gauge: Gauge | None = None) -> tuple[float, float]:
        stated = [head for limit in self._head_limits() for head in (limit.low, limit.high)]
        stated = [head for head in stated if math.isfinite(head)]
        dry = self._dry_head() if math.isfinite(self._dry_head()) else min(stated, default=0.0)
        lowest, highest = narrowest(self._head_limits())
        low = min(dry - 50.0, lowest if math.isfinite(lowest) else dry)
        high = max(dry + 100.0, highest if math.isfinite(highest) else dry)
        return self._datum(gauge) + low, self._datum(gauge) + high

    def _nonstandard(self) -> list[str]:
        return [
            f"{limit}, but it is {value:.4g}"
            for value, limit in (*self._size_limits(), *self._installation_limits())
            if limit.broken_by(value)
        ]

    def _estimate(self, source: str) -> Estimate | None:
        if source in self.uncertainty or source not in DEFAULT_UNCERTAINTY:
            return self.uncertainty.get(source)
        return Estimate(standard=DEFAULT_UNCERTAINTY[source])

    def _defaulted(self) -> list[str]:
        sources = [*self._dimensions, "zero", "sensor"]
        return [name for name in sources if name in DEFAULT_UNCERTAINTY and name not in self.uncertainty]

    def _replace(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)

    def _in_metres(self, units: str) -> Self:
        factor = METRES_PER[units]
        scaled = {*self._lengths, "zero", "second_zero", "sensor", "max_head"}
        lengths = {name: value * factor for name, value in self if name in scaled and value is not None}
        stated = {key: u.scaled(factor) if key in scaled else u for key, u in self.uncertainty.items()}
        if "rating" in stated:
            stated["rating"] = stated["rating"].with_levels_scaled(factor)
        return self._replace(**lengths, uncertainty=stated)

    def _shape(self) -> list[Any]:
        required = {name for name, field in type(self).model_fields.items() if field.is_required()}
        return [self.method, *self.model_dump(mode="json", include=required, exclude_defaults=True).values()]

    def _settings(self) -> dict[str, Any]:
        return {"method": self.method, **self._as_json()}
