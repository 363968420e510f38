"""Reading TOML while gathering every mistake, so that a user can mend them all at once."""

import tomllib
from collections.abc import Iterable
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from stageflow._errors import ConfigError
from stageflow._location import Location
from stageflow._problems import problems
from stageflow._text import decoded

M = TypeVar("M", bound=BaseModel)


class Mistakes:
    """A list of mistakes, each starting with its place."""

    def __init__(self, place: str = "", found: list[str] | None = None) -> None:
        self.place = place
        self.found = [] if found is None else found

    def at(self, place: object) -> "Mistakes":
        """The same list, for a place within this one."""
        return Mistakes(f"{self.place}{place}: ", self.found)

    def add(self, text: str) -> None:
        self.found.append(f"{self.place}{text}")

    def validated(
        self, model: type[M], table: Any, more_keys: Iterable[str] = (), context: dict[str, Any] | None = None
    ) -> M | None:
        try:
            return model.model_validate(table, context=context, by_name=False)
        except ValidationError as invalid:
            for line in problems(invalid, model, more_keys):
                self.add(line)
            return None

    def refuse_if_any(self) -> None:
        if len(self.found) > 1:
            lines = "".join(f"\n  {line}" for line in self.found)
            raise ConfigError(f"{len(self.found)} mistakes in the configuration:{lines}")
        if self.found:
            raise ConfigError(self.found[0])


def read_toml(place: Location, mistakes: Mistakes) -> dict[str, Any] | None:
    try:
        return tomllib.loads(decoded(place.read_bytes()))
    except OSError as problem:
        mistakes.at(place).add(f"cannot read the file ({problem.strerror or problem}); check its name")
    except UnicodeDecodeError as problem:
        line = problem.object.count(b"\n", 0, problem.start) + 1
        mistakes.at(place).add(f"line {line} is not UTF-8, as TOML must be; save the file as UTF-8")
    except (tomllib.TOMLDecodeError, RecursionError) as problem:
        mistakes.at(place).add(f"not valid TOML: {problem}. Text needs quotes; a decimal mark is a point")
    return None


def tables(parent: dict[str, Any], path: str, mistakes: Mistakes) -> list[dict[str, Any]]:
    """The array of tables `[[path]]`."""
    key = path.rpartition(".")[2]
    found = parent.get(key, [])
    if isinstance(found, list) and all(isinstance(table, dict) for table in found):
        return found
    mistakes.at(key).add(f"must be written as [[{path}]], with double brackets")
    return []
