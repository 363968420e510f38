"""Edits: spans of a station's record that a hydrologist has left out, or replaced by an estimate."""

import datetime as dt
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, StringConstraints, ValidationInfo, model_validator

from stageflow._model import Moment, NonNegative, as_duration
from stageflow._register.dated import Dated
from stageflow._storage.location import Location
from stageflow._time import iso
from stageflow._uncertainty import Estimate
from stageflow._units import discharge_factor

Words = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
_KEYS = {"transfer": ("donor", "lag"), "discharge": ("points", "file", "uncertainty")}


def _signed(value: Any) -> Any:
    if isinstance(value, str) and value.strip().startswith("-"):
        return -as_duration(value.strip()[1:])
    return as_duration(value)


class Edit(Dated):
    """`lag` is how long after the donor the station sees the same flow. `uncertainty` is standard, in %."""

    action: Literal["exclude", "interpolate", "transfer", "discharge"]
    reason: Words
    by: Words | None = None
    donor: str | None = None
    lag: Annotated[dt.timedelta, BeforeValidator(_signed)] | None = None
    points: tuple[tuple[Moment, NonNegative], ...] | None = None
    file: Words | None = None
    uncertainty: Estimate | None = None

    @model_validator(mode="before")
    @classmethod
    def _points_of_the_file(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, dict) or given.get("action") != "discharge" or "file" not in given:
            return given
        if "points" in given:
            raise ValueError("give points or file, not both")
        if not isinstance(given["file"], str) or not given["file"].strip():
            return given
        from stageflow._register.discharge_file import read_discharges

        context = info.context or {}
        place = Location.of(given["file"], context.get("folder"))
        return {**given, "points": read_discharges(place, context.get("units", "m"))}

    @model_validator(mode="after")
    def _has_what_its_action_needs(self) -> Self:
        for action, keys in _KEYS.items():
            if action != self.action and (extra := [key for key in keys if getattr(self, key) is not None]):
                raise ValueError(f'{extra[0]} goes only with action = "{action}"; remove it')
        if self.action != "exclude" and not (self.start and self.until):
            raise ValueError(f"{self.action} needs both from and until")
        if self.action == "transfer" and not self.donor:
            raise ValueError("transfer needs a donor: the id of the station whose flows are used")
        if self.action == "discharge":
            self._check_points()
        return self

    def _check_points(self) -> None:
        if not self.points:
            raise ValueError("discharge needs points = [[time, discharge], ...], or a file of them")
        for (earlier, _), (later, _) in pairwise(self.points):
            if later <= earlier:
                raise ValueError(f"the times of points must rise, but {iso(later)} follows {iso(earlier)}")
        assert self.start and self.until
        if not any(self.start <= time <= self.until for time, _ in self.points):
            raise ValueError("none of the points lies between from and until; check their dates")
        if self.uncertainty and self.uncertainty.table:
            raise ValueError("uncertainty cannot be a table; give one percentage")

    def in_metres(self, units: str) -> Self:
        """A file's discharges are in SI already."""
        if not self.points or self.file:
            return self
        points = tuple((time, value * discharge_factor(units)) for time, value in self.points)
        return self.model_copy(update={"points": points})

    @property
    def relation(self) -> str:
        """What a transfer's fitted exponent belongs to."""
        return f"{self.donor} {self.when}" + (f", lag {self.lag.total_seconds():g}s" if self.lag else "")

    def __str__(self) -> str:
        return f"the edit to {self.action} {self.when}".replace("to discharge", "of discharge")


def in_order(edits: Sequence[Edit]) -> tuple[Edit, ...]:
    """By date. Raises `ValueError` if two overlap."""
    ordered = sorted(edits, key=lambda edit: edit.span)
    for one, following in pairwise(ordered):
        if following.span[0] < one.span[1]:
            raise ValueError(f"{one} overlaps {following}; end the first by the time that the second starts")
    return tuple(ordered)
