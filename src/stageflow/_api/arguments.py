"""Checks on the arguments that several functions share."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from stageflow._errors import ConfigError
from stageflow._location import Location
from stageflow._problems import problems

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
