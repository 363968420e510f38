"""One station of the register."""

import dataclasses
import datetime as dt
import functools
import json
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from stageflow._controls.control import Control, Gauge, Unconfirmed
from stageflow._controls.ratings.rating import Rating
from stageflow._controls.ratings.shift import Schedule
from stageflow._controls.structure import Structure
from stageflow._model import Duration, Model, Number, Positive
from stageflow._register.dated import Dated as Dated
from stageflow._register.edits import Edit, Words, in_order
from stageflow._time import ALWAYS, FOREVER, fixed_offset, iso, micros
from stageflow._units import METRES_PER

_LONGEST_ID = 64  # bytes; percent-encoded, it still fits a folder name


def _pair(offset: Any) -> Any:
    if isinstance(offset, int | float) and not isinstance(offset, bool):
        return offset, offset
    if not isinstance(offset, list | tuple) or len(offset) != 2:
        raise ValueError("must be a number, or [start, end] for drift")
    return offset


class Correction(Dated):
    """An amount added to stage, which drifts linearly in time from its first value to its second."""

    offset: Annotated[tuple[Number, Number], BeforeValidator(_pair)]
    name: Words | None = None
    reason: Words | None = None
    by: Words | None = None

    @model_validator(mode="after")
    def _drift_has_both_ends(self) -> Self:
        if self.offset[0] != self.offset[1] and not (self.start and self.until):
            raise ValueError("a drifting offset needs both from and until")
        return self

    def scaled(self, factor: float) -> Self:
        return self.model_copy(update={"offset": (self.offset[0] * factor, self.offset[1] * factor)})


def _rising(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] >= bounds[1]:
        raise ValueError("is [lowest, highest]; put the smaller first")
    return bounds


def _codes(value: Any) -> Any:
    listed = value if isinstance(value, list | tuple) else [value]
    return [str(code) if type(code) is int else code for code in listed]


Range = Annotated[tuple[Number, Number], AfterValidator(_rising)]
Codes = Annotated[tuple[Words, ...], BeforeValidator(_codes)]


class QualityCodes(Model):
    """What the source's own codes mean."""

    estimated: Codes = ()
    suspect: Codes = ()
    exclude: Codes = ()

    @model_validator(mode="after")
    def _one_meaning_each(self) -> Self:
        codes = [code for _, listed in self for code in set(listed)]
        if twice := sorted(code for code in codes if codes.count(code) > 1):
            raise ValueError(f"the code {twice[0]!r} has two meanings; keep it in one list")
        return self


class Screening(Model):
    """The tests that set SUSPECT. `rate` is per hour. With `exclude`, a suspect reading is not used."""

    range: Range | None = None
    rate: Positive | None = None
    spike: Positive | None = None
    flat: Duration | None = None
    exclude: bool = False

    def scaled(self, factor: float) -> Self:
        lengths = {
            "range": self.range and (self.range[0] * factor, self.range[1] * factor),
            "rate": self.rate and self.rate * factor,
            "spike": self.spike and self.spike * factor,
        }
        return self.model_copy(update=lengths)


@dataclasses.dataclass(frozen=True)
class Period:
    """A control, in SI, and the times from `start` up to `end` for which it holds."""

    start: int
    end: int
    control: Control

    @functools.cached_property
    def unshifted(self) -> dict[str, Any]:
        return (
            self.control._replace(shift=()) if isinstance(self.control, Rating) else self.control
        )._settings()

    @functools.cached_property
    def shifts(self) -> Schedule:
        return Schedule(self.control.shift if isinstance(self.control, Rating) else ())

    @functools.cached_property
    def plausible(self) -> tuple[float, float]:
        return self.control._plausible()

    @functools.cached_property
    def unconfirmed(self) -> list[Unconfirmed]:
        return self.control._unconfirmed()

    @functools.cached_property
    def hydraulics(self) -> str:
        """The method and its required keys. Periods that share them share the errors of the structure."""
        return json.dumps(self.control._shape())

    def settings(self, first: int = ALWAYS, last: int = FOREVER) -> dict[str, Any]:
        """The control as JSON values, with the shifts that bear on any time from `first` to `last`."""
        shifts = self.shifts.settings(max(first, self.start), min(last, self.end - 1))
        return {**self.unshifted, "shift": shifts} if shifts else self.unshifted

    def dates(self) -> dict[str, str]:
        ends = {"from": self.start, "until": self.end}
        return {key: iso(time) for key, time in ends.items() if ALWAYS < time < FOREVER}


def _usable_id(text: str) -> str:
    if not text or text != text.strip() or not text.isprintable():
        raise ValueError("must be printable text with no space at either end")
    if len(text.encode()) > _LONGEST_ID:
        raise ValueError(f"is longer than {_LONGEST_ID} bytes; shorten it")
    return text


def _offset(value: Any) -> dt.timedelta:
    if not isinstance(value, str) or (offset := fixed_offset(value)) is None:
        raise ValueError('must be a fixed offset in quotes, such as "+01:00" or "-05:00"')
    return offset


def _time_of_day(value: Any) -> dt.timedelta:
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(value))
    if not match:
        raise ValueError('must be a time of day such as "09:00"')
    return dt.timedelta(hours=int(match[1]), minutes=int(match[2]))


StationId = Annotated[str, AfterValidator(_usable_id)]


class Settings(Model):
    """The keys of a `[[station]]` table, but for its controls and alternatives."""

    id: StationId
    name: str | None = None
    catchment: str | None = None
    river: str | None = None
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    attributes: dict[str, str] = {}  # noqa: RUF012
    downstream: StationId | None = None
    area_km2: Positive | None = None
    units: Literal["m", "ft"] = "m"
    utc_offset: Annotated[dt.timedelta, BeforeValidator(_offset)] = dt.timedelta(0)
    day_start: Annotated[dt.timedelta, BeforeValidator(_time_of_day)] = dt.timedelta(0)
    year_start_month: Annotated[int, Field(ge=1, le=12, strict=True)] = 10
    max_gap: Duration = dt.timedelta(hours=6)
    min_coverage: Annotated[Number, Field(ge=0, le=1)] = 0.9
    second_gauge_max_gap: Duration = dt.timedelta(minutes=30)
    plausible: Range | None = None
    screening: Screening | None = None
    quality: QualityCodes | None = None
    correction: tuple[Correction, ...] = ()
    edit: Annotated[tuple[Edit, ...], AfterValidator(in_order)] = ()

    @model_validator(mode="after")
    def _not_its_own_donor(self) -> Self:
        if own := [edit for edit in self.edit if edit.donor == self.id]:
            raise ValueError(f"{own[0]} names the station as its own donor; name another")
        return self

    def in_metres(self) -> Self:
        """These settings, typed in their own `units`, in SI."""
        factor = METRES_PER[self.units]
        lengths = {
            "correction": tuple(correction.scaled(factor) for correction in self.correction),
            "screening": self.screening and self.screening.scaled(factor),
            "plausible": self.plausible and (self.plausible[0] * factor, self.plausible[1] * factor),
            "edit": tuple(edit.in_metres(self.units) for edit in self.edit),
        }
        return self.model_copy(update=lengths)


class Station(Settings):
    """A validated station, with every length in metres. `units` remains as it was typed."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    source: str  # the register file
    periods: tuple[Period, ...]  # in order of time
    alternatives: dict[str, tuple[Period, ...]]

    @property
    def day_origin(self) -> int:
        """When the water day of 1 January 1970 began."""
        return micros(self.day_start - self.utc_offset)

    def periods_between(self, first: int, last: int) -> list[Period]:
        return [period for period in self.periods if period.start <= last and period.end > first]

    def corrections_between(self, first: int, last: int) -> list[Correction]:
        return [one for one in self.correction if one.span[0] <= last and one.span[1] > first]

    def edits_between(self, first: int, last: int) -> list[Edit]:
        return [one for one in self.edit if one.span[0] <= last and one.span[1] > first]

    def datums(self, gauge: Gauge | None = None) -> list[int]:
        """For each period, a number that rises whenever a control states another zero for the gauge."""
        numbers, stated = [0], None
        for period in self.periods:
            zero = period.control._datum(gauge) if isinstance(period.control, Structure) else stated
            numbers.append(numbers[-1] + (stated is not None and zero != stated))
            stated = zero
        return numbers[1:]

    @property
    def donors(self) -> set[str]:
        return {edit.donor for edit in self.edit if edit.donor is not None}

    def second_gauges(self, first: int = ALWAYS, last: int = FOREVER) -> set[Gauge]:
        """The second gauges that the controls of those times declare."""
        declared = (period.control._declared_gauge() for period in self.periods_between(first, last))
        return {gauge for gauge in declared if gauge}

    def with_alternative(self, name: str) -> Self:
        """This station with an alternative in place of its controls."""
        return self.model_copy(update={"periods": self.alternatives[name]})
