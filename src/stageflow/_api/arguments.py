"""Checks on the arguments that several functions share."""

import datetime as dt
import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from stageflow._errors import ConfigError
from stageflow._model import as_moment
from stageflow._problems import problems
from stageflow._storage.location import Location

M = TypeVar("M", bound=BaseModel)


def validated(model: type[M], values: Mapping[str, Any]) -> M:
    """The model of those values that were given."""
    try:
        return model.model_validate({key: value for key, value in values.items() if value is not None})
    except ValidationError as invalid:
        raise ConfigError("\n".join(problems(invalid, model))) from None


def spare_inputs(
    outputs: Iterable[str | os.PathLike[str] | None], inputs: Iterable[str | os.PathLike[str]]
) -> None:
    """Refuse to write over a file that is read, or to write two results to one file."""
    taken = dict.fromkeys(map(Location.of, inputs), "is one of the files to read")
    for output in filter(None, outputs):
        if (place := Location.of(output)) in taken:
            raise ConfigError(f"{output} {taken[place]}. Choose another output.")
        taken[place] = "is named for two outputs"


def check_station(station: object) -> None:
    if station is not None and not isinstance(station, str):
        raise ConfigError(f"a station's id is text, so that 007 stays 007. Put {station!r} in quotes.")


def signed(by: str, reason: str | None) -> tuple[str, str | None]:
    """Who decided something and why, trimmed. An empty reason is None."""
    if not isinstance(by, str) or not by.strip():
        raise ConfigError("--by is empty; give the name of the person or team")
    return by.strip(), str(reason or "").strip() or None


def as_time_or_date(value: str | dt.date) -> dt.date:
    """A date stays a date, since each command has its own day. Raises `ValueError`."""
    moment = as_moment(value)
    timed = len(value) > len("2004-03-01") if isinstance(value, str) else isinstance(value, dt.datetime)
    return moment if timed else moment.date()


def time_or_date(value: str | dt.date, option: str) -> dt.date:
    try:
        return as_time_or_date(value)
    except (ValueError, OverflowError) as problem:
        raise ConfigError(f"{option} {value}: {problem}") from None


def check_period(start: str | dt.date | None, until: str | dt.date | None) -> None:
    """Each is a valid time or date, if it is given."""
    if start and until and as_moment(start) >= as_moment(until):
        raise ConfigError(
            f"--from {start} is not before --until {until}. The period stops just before --until, "
            "so it is empty. Widen the period."
        )
