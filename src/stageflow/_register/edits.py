"""Edits: spans of a station's record that a hydrologist has left out, or replaced by an estimate."""

import datetime as dt
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ModelWrapValidatorHandler,
    StringConstraints,
    ValidationInfo,
    model_validator,
)

from stageflow._model import Moment, NonNegative, as_duration
from stageflow._register.dated import Dated
from stageflow._storage.location import Location
from stageflow._time import DAY, iso, micros, moment
from stageflow._uncertainty import Estimate
from stageflow._units import discharge_factor

Words = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
_KEYS = {"transfer": ("donor", "lag"), "discharge": ("points", "file", "daily", "uncertainty")}


def _signed(value: Any) -> Any:
    if isinstance(value, str) and value.strip().startswith("-"):
        return -as_duration(value.strip()[1:])
    return as_duration(value)


def _is_bare_date(value: Any) -> bool:
    """Of a value that is known to be a valid time."""
    return type(value) is dt.date or (isinstance(value, str) and len(value) == len("2024-01-31"))


class Edit(Dated):
    """One `[[station.edit]]` table.

    `lag` is how long after the donor the station sees the same flow. `uncertainty` is standard, in %.
    With `daily`, each point's time is midnight UTC of a date, and its discharge is that water day's mean.
    """

    action: Literal["exclude", "interpolate", "transfer", "discharge"]
    reason: Words
    by: Words | None = None
    donor: str | None = None
    lag: Annotated[dt.timedelta, BeforeValidator(_signed)] | None = None
    points: tuple[tuple[Moment, NonNegative], ...] | None = None
    file: Words | None = None
    uncertainty: Estimate | None = None
    daily: bool | None = None
    _bare_dates: tuple[
        str, ...
    ] = ()  # which of `from`, `until` and `points` were written with no time of day

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """Digests are made of the repr, so an edit that does not use a newer key must not show it."""
        return (pair for pair in super().__repr_args__() if pair != ("daily", None))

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
        points, only_dates = read_discharges(place, context.get("units", "m"))
        return {"daily": only_dates or None, **given, "points": points}

    @model_validator(mode="wrap")
    @classmethod
    def _note_bare_dates(cls, given: Any, validated: ModelWrapValidatorHandler[Self]) -> Self:
        edit = validated(given)
        if isinstance(given, dict):
            bare = {key: _is_bare_date(given.get(key)) for key in ("from", "until")}
            points = given.get("points") or ()
            bare["points"] = len(points) > 1 and all(_is_bare_date(time) for time, _ in points)
            edit._bare_dates = tuple(key for key in bare if bare[key])
        return edit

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
        times, (start, until) = [micros(time) for time, _ in self.points], self.span
        if self.daily and (timed := [time for time in times if time % DAY]):
            raise ValueError(
                f"daily means need dates, but one point is at {iso(timed[0])}; give its date alone"
            )
        slack = 2 * DAY if self.daily else 0  # the station's water day is not known here
        if not any(start - slack <= time <= until + slack for time in times):
            raise ValueError("none of the points lies between from and until; check their dates")
        if self.uncertainty and self.uncertainty.table:
            raise ValueError("uncertainty cannot be a table; give one percentage")

    def in_metres(self, units: str) -> Self:
        """A file's discharges are in SI already."""
        if not self.points or self.file:
            return self
        points = tuple((time, value * discharge_factor(units)) for time, value in self.points)
        return self.model_copy(update={"points": points})

    def notes_on_dates(self, day_origin: int) -> list[str]:
        """A note for each bare date that is midnight UTC, where the water day may have been meant."""
        notes = []
        for key, verb, time in zip(("from", "until"), ("starts", "ends"), self.span, strict=True):
            if key in self._bare_dates and day_origin % DAY:
                notes.append(
                    f"{self} {verb} in the middle of a water day, because a bare date means midnight UTC. "
                    f"For the start of the water day {moment(time).date()}, "
                    f"write {key} = {iso(time + day_origin)}"
                )
        if "points" in self._bare_dates and self.daily is None:
            notes.append(
                f"{self} has points with bare dates, which are instants at midnight UTC. "
                "If they are daily means, add daily = true"
            )
        return notes

    def unmet_daily_means(self, day_origin: int) -> list[str]:
        """A warning for each given daily mean whose water day the edit covers only in part."""
        if not self.daily:
            return []
        (start, until), warnings = self.span, []
        days = [micros(time) + day_origin for time, _ in self.points or ()]
        for key, edge, to_end_of_day in (("from", start, 0), ("until", until, DAY)):
            if (day := edge - (edge - day_origin) % DAY) != edge and day in days:
                warnings.append(
                    f"{self} covers only part of the water day {moment(day - day_origin).date()}, so that "
                    f"day's mean is not the one that you gave. Write {key} = {iso(day + to_end_of_day)}"
                )
        if not any(start - DAY < day < until for day in days):
            warnings.append(f"{self} covers none of the water days whose means you gave; check their dates")
        return warnings

    @property
    def relation(self) -> str:
        """A label for a transfer's fitted exponent: the donor, the edit's dates and any lag."""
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
