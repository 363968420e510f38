"""What every structure and rating has in common."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import ValidationError, field_validator

from stageflow._controls.limits import Limit, narrowest
from stageflow._controls.terms import Block
from stageflow._errors import ConfigError
from stageflow._flags import DRY, EXCLUDED, IMPLAUSIBLE, MISSING, NO_CONTROL, NO_SOLUTION
from stageflow._model import Model
from stageflow._problems import problems, suggestion
from stageflow._uncertainty import Estimate
from stageflow._units import METRES_PER

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _ModelType
else:
    _ModelType = type(Model)

Solver = Callable[[Block], None]
Gauge = Literal["tailwater", "crest_tapping"]
Status = Literal["printed", "derived", "unconfirmed"]

# Standard uncertainties in metres where none is stated: sample values of ISO 3846 Annex D.
DEFAULT_UNCERTAINTY = {"width": 0.0015, "diameter": 0.0015, "zero": 0.0015, "sensor": 0.002}


@dataclass(frozen=True)
class Step:
    """One line of an explanation. `status` is "derived" or "unconfirmed" unless the standard prints it."""

    name: str
    value: float
    unit: str
    formula: str
    clause: str
    status: Status = "printed"


@dataclass(frozen=True)
class Solved:
    """One record that has a discharge, as the kernels left it. An unused second gauge is NaN."""

    head: float
    discharge: float
    modular_discharge: float
    flags: int
    tailwater: float = math.nan
    crest_tapping: float = math.nan


NOT_RATED = MISSING | NO_CONTROL | DRY | NO_SOLUTION | IMPLAUSIBLE | EXCLUDED


class Unconfirmed(NamedTuple):
    """A formula or figure that could not be checked against its source, and the records that rest on it."""

    what: str
    flags_required: int = 0
    flags_excluded: int = NOT_RATED

    def used_by(self, flags: int) -> bool:
        return flags & (self.flags_required | self.flags_excluded) == self.flags_required


class _ClearErrors(_ModelType):
    def __call__(cls, **arguments: Any) -> Any:
        try:
            return super().__call__(**arguments)
        except ValidationError as invalid:
            found = "; ".join(problems(invalid, cls))  # type: ignore[arg-type]
            raise ConfigError(f"{cls.__name__}: {found}") from None


class Control(Model, metaclass=_ClearErrors):
    """What turns stage into discharge. A method fills in the class variables and the hooks below."""

    method: ClassVar[str]
    _combination_clause: ClassVar[str]
    _coefficient_clause: ClassVar[str]
    _coefficient_key: ClassVar[str] = "coefficient"
    _random_coefficient: ClassVar[float] = 0.0  # standard, %
    _lengths: ClassVar[tuple[str, ...]] = ()  # fields that are typed in the station's units
    _dimensions: ClassVar[tuple[str, ...]] = ()  # fields that may be given an uncertainty
    _sensitive: ClassVar[tuple[str | None, str | None]] = (None, None)  # those in the combining formula
    _gauges: ClassVar[tuple[Gauge, ...]] = ()  # second gauges it can use, best first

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

    @abstractmethod
    def _solver(self) -> Solver:
        """A function that fills a block's discharge, flags and terms."""

    @abstractmethod
    def _head_limits(self) -> list[Limit]:
        """The limits on head (for a rating, on stage) that set BELOW_LIMIT and ABOVE_LIMIT."""

    @abstractmethod
    def _steps(self, record: Solved) -> Iterator[Step]:
        """The calculation of one record, for `explain`."""

    @abstractmethod
    def _datum(self, gauge: Gauge | None = None) -> float:
        """The reading of the main gauge, or of a second one, at which the head is zero."""

    @abstractmethod
    def _dry_head(self) -> float:
        """The head at or under which nothing flows."""

    def _plausible(self, gauge: Gauge | None = None) -> tuple[float, float]:
        """The readings that can be real: 50 m under zero flow to 100 m over it, and all the stated range."""
        stated = [head for limit in self._head_limits() for head in (limit.low, limit.high)]
        stated = [head for head in stated if math.isfinite(head)]
        dry = self._dry_head() if math.isfinite(self._dry_head()) else min(stated, default=0.0)
        lowest, highest = narrowest(self._head_limits())
        low = min(dry - 50.0, lowest if math.isfinite(lowest) else dry)
        high = max(dry + 100.0, highest if math.isfinite(highest) else dry)
        return self._datum(gauge) + low, self._datum(gauge) + high

    def _declared_gauge(self) -> Gauge | None:
        return None

    def _size_limits(self) -> list[tuple[float, Limit]]:
        """Each dimension or ratio that the standard limits, with its limit."""
        return []

    def _nonstandard(self) -> list[str]:
        """The limits that the dimensions break, which set NONSTANDARD."""
        return [
            f"{limit}, but it is {value:.4g}"
            for value, limit in self._size_limits()
            if limit.broken_by(value)
        ]

    def _broken_limits(self, record: Solved) -> list[Limit]:
        return [limit for limit in self._head_limits() if limit.broken_by(record.head)]

    def _unconfirmed(self) -> list[Unconfirmed]:
        """What this control's results may rest on that is unconfirmed."""
        return []

    def _cautions(self) -> list[str]:
        """What may make its discharges wrong with no flag. Brief and cheap: every command says these."""
        return []

    def _remarks(self) -> list[str]:
        """What else `check` should say."""
        return []

    def _extrapolates(self) -> bool:
        """Whether a head outside the limits still gets a discharge."""
        return True

    def _estimate(self, source: str) -> Estimate | None:
        """The uncertainty stated for a source, or its default."""
        if source in self.uncertainty or source not in DEFAULT_UNCERTAINTY:
            return self.uncertainty.get(source)
        return Estimate(standard=DEFAULT_UNCERTAINTY[source])

    def _defaulted(self) -> list[str]:
        sources = [*self._dimensions, "zero", "sensor"]
        return [name for name in sources if name in DEFAULT_UNCERTAINTY and name not in self.uncertainty]

    def _replace(self, **changes: Any) -> Self:
        """A changed copy, which is not validated again."""
        return self.model_copy(update=changes)

    def _in_metres(self, units: str) -> Self:
        """This control, typed in `units`, in SI."""
        factor = METRES_PER[units]
        scaled = {*self._lengths, "zero", "second_zero", "sensor"}
        lengths = {name: value * factor for name, value in self if name in scaled and value is not None}
        stated = {key: u.scaled(factor) if key in scaled else u for key, u in self.uncertainty.items()}
        if "rating" in stated:
            stated["rating"] = stated["rating"].with_levels_scaled(factor)
        return self._replace(**lengths, uncertainty=stated)

    def _settings(self) -> dict[str, Any]:
        """The method and its settings as JSON values, for provenance and for noticing an edit."""
        return {"method": self.method, **self._as_json()}
