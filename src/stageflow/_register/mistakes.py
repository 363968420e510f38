"""Gathering every mistake in a configuration, so that a user can mend them all at once."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from stageflow._errors import ConfigError
from stageflow._problems import first_few, problems

M = TypeVar("M", bound=BaseModel)

_LISTED_APART = 3  # a mistake that is made more often becomes one message
_PARTICULARS = re.compile(r"\(found .*\)|\S*[/\\]\S*|[-+]?\d[\d.]*")  # the value, a path, any number


class Mistake(NamedTuple):
    text: str  # the place, what is wrong, and the remedy
    kind: str = ""  # in a station: the text without the place
    station: str = ""  # as the message names it


class Mistakes:
    """A list of mistakes, each starting with its place."""

    def __init__(self, place: str = "", found: list[Mistake] | None = None) -> None:
        self.place = place
        self.found = [] if found is None else found

    def at(self, place: object) -> "Mistakes":
        """The same list, for a place within this one."""
        return Mistakes(f"{self.place}{place}: ", self.found)

    def add(self, text: str) -> None:
        self.found.append(Mistake(f"{self.place}{text}"))

    def add_of_station(self, station: str, text: str) -> None:
        """Add a mistake that many stations may share."""
        self.found.append(Mistake(f"{self.place}{text}", _PARTICULARS.sub("", text), station))

    def validated(
        self, model: type[M], table: Any, more_keys: Iterable[str] = (), context: dict[str, Any] | None = None
    ) -> M | None:
        try:
            return model.model_validate(table, context=context, by_name=False)
        except ValidationError as invalid:
            for line in problems(invalid, model, more_keys):
                self.add(line)
        except OverflowError:
            self.add("a number or a date is too large or too small to work with; correct it")
        return None

    def refuse_if_any(self) -> None:
        lines = _messages(self.found)
        if len(lines) > 1:
            listed = "".join(f"\n  {line}" for line in lines)
            raise ConfigError(f"{len(lines)} mistakes in the configuration:{listed}")
        if lines:
            raise ConfigError(lines[0])


def _messages(found: list[Mistake]) -> list[str]:
    alike: dict[str, list[Mistake]] = defaultdict(list)
    for mistake in found:
        alike[mistake.kind].append(mistake)
    lines = []
    for mistake in found:
        group = alike[mistake.kind]
        if not mistake.kind or len(group) <= _LISTED_APART:
            lines.append(mistake.text)
        elif mistake is group[0]:
            lines.append(f"{mistake.text.removesuffix('.')}{'.' * (mistake.text[-1] != '?')} {_tally(group)}")
    return lines


def _tally(group: list[Mistake]) -> str:
    stations = list(dict.fromkeys(mistake.station for mistake in group))
    if len(stations) == 1:
        return f"This mistake is made {len(group):,} times at this station."
    return f"This mistake is made at {len(stations):,} stations: {first_few(stations, 10)}."
