"""The hooks of a control: all that a method must or may give, and all that other packages may ask of one.

They begin with an underscore only because the controls are public classes, and these are internal.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Flags, Floats
from stageflow._controls.limits import Limit
from stageflow._controls.ratings.ageing import Ageing
from stageflow._controls.terms import Block
from stageflow._flags import DRY, EXCLUDED, IMPLAUSIBLE, MISSING, NO_CONTROL, NO_SOLUTION
from stageflow._uncertainty import Estimate

Solver = Callable[[Block], None]
Gauge = Literal["tailwater", "crest_tapping"]
Status = Literal["printed", "derived", "unconfirmed"]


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

    def used_by(self, flags: Flags) -> NDArray[np.bool_]:
        return np.asarray(flags & (self.flags_required | self.flags_excluded) == self.flags_required)


class ControlProtocol(ABC):
    """Every length is in metres. A head is a level less the gauge's datum; a rating's is the stage itself."""

    # What a method declares

    method: ClassVar[str]
    _combination_clause: ClassVar[str]
    _coefficient_clause: ClassVar[str]
    _coefficient_key: ClassVar[str] = "coefficient"
    _random_coefficient: ClassVar[float] = 0.0  # standard, %
    _adds_to_stated_coefficient: ClassVar[bool] = False  # whether its solver starts from a stated uncertainty
    _lengths: ClassVar[tuple[str, ...]] = ()  # fields that are typed in the station's units
    _dimensions: ClassVar[tuple[str, ...]] = ()  # fields that may be given an uncertainty
    _sensitive: ClassVar[tuple[str | None, str | None]] = (None, None)  # those in the combining formula
    _gauges: ClassVar[tuple[Gauge, ...]] = ()  # second gauges it can use, best first

    # What a method must give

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

    # What a method may give

    def _declared_gauge(self) -> Gauge | None:
        """The second gauge whose readings a run passes to it."""
        return None

    def _usable_gauges(self) -> tuple[Gauge, ...]:
        """Those of the method's second gauges that this control can use, best first."""
        return self._gauges

    def _sensitive_dimensions(self) -> tuple[str | None, str | None]:
        """The dimensions whose exponents its solver gives."""
        return self._sensitive

    def _exponents(self, record: Solved, first: float, second: float) -> dict[str, float]:
        """A record's exponent on each dimension that its uncertainty takes in, given the solver's two."""
        return {name: value for name, value in zip(self._sensitive, (first, second), strict=True) if name}

    def _classes(self) -> set[type]:
        """The methods whose code its results depend on: its own, and those of any sections."""
        return {type(self)}

    def _ageing(self) -> Ageing | None:
        """How its uncertainty grows with time, if it does."""
        return None

    def _size_limits(self) -> list[tuple[float, Limit]]:
        """Each dimension or ratio that the standard limits, with its limit."""
        return []

    def _installation_limits(self) -> list[tuple[float, Limit]]:
        """The same for what the register says of its site."""
        return []

    def _broken_limits(self, record: Solved) -> list[Limit]:
        """The limits behind a record's BELOW_LIMIT or ABOVE_LIMIT."""
        return [limit for limit in self._head_limits() if limit.broken_by(record.head)]

    def _extrapolates(self) -> bool:
        """Whether a head outside the limits still gets a discharge."""
        return True

    def _reference_levels(self, stage: Floats) -> dict[Gauge, Floats]:
        """The second gauge's readings at which its curve is tabulated, if it cannot do without them."""
        return {}

    def _redrawn(self, **dimensions: float) -> Self:
        """The same structure with its dimensions a little off, for a simulation."""
        return self._replace(**dimensions)

    def _unconfirmed(self) -> list[Unconfirmed]:
        """What is unconfirmed in its discharges or their uncertainty. A limit says so in its own clause."""
        return []

    def _cautions(self) -> list[str]:
        """What may make its discharges wrong with no flag. Brief and cheap: every command says these."""
        return []

    def _remarks(self) -> list[str]:
        """What else `check` should say."""
        return []

    def _notes(self) -> list[str]:
        """What `check` should mention, though nothing is wrong."""
        return []

    # What `Control` works out from those

    @abstractmethod
    def _plausible(self, gauge: Gauge | None = None) -> tuple[float, float]:
        """The readings that can be real: 50 m under zero flow to 100 m over it, and all the stated range."""

    @abstractmethod
    def _nonstandard(self) -> list[str]:
        """The limits that the dimensions break, which set NONSTANDARD."""

    @abstractmethod
    def _estimate(self, source: str) -> Estimate | None:
        """The uncertainty stated for a source, or its default."""

    @abstractmethod
    def _defaulted(self) -> list[str]:
        """The sources whose uncertainty is a default."""

    @abstractmethod
    def _replace(self, **changes: Any) -> Self:
        """A changed copy, which is not validated again."""

    @abstractmethod
    def _in_metres(self, units: str) -> Self:
        """This control, typed in `units`, in SI."""

    @abstractmethod
    def _shape(self) -> list[Any]:
        """The method and its required keys, as JSON values. A new datum for the gauge leaves them alone."""

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """The method and its settings as JSON values, for provenance and for noticing an edit."""
