"""A file of a lake, and the ids in it."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from stageflow._errors import ConfigError
from stageflow._storage.location import Stamp

Id = str | int  # as a lake spells it


@dataclass(frozen=True)
class Member:
    """A file of a lake, with what its folder or its table's log says of it."""

    stamp: Stamp
    station: Id | None = None  # of all its rows
    committed: int = 0  # a later commit wins, and within one a later name
    in_utc: bool = False  # its times are, even if the file does not say so
    stored_as: dict[str, str] = field(default_factory=dict)  # the file's own name for a column

    def version(self) -> list[object]:
        """What the rows that are read from it depend on."""
        return [*self.stamp, self.station, self.committed, self.in_utc, self.stored_as]


@dataclass(frozen=True)
class Roster:
    """The register's stations, numbered in order."""

    stations: Sequence[str]

    @functools.cached_property
    def _numbers(self) -> dict[Id, list[int]]:
        numbers: dict[Id, list[int]] = defaultdict(list)
        for number, station in enumerate(self.stations):
            numbers[station].append(number)
            if station.isascii() and station.isdigit():
                numbers[int(station)].append(number)
        return numbers

    def number(self, found: Id) -> int | None:
        """Of the station that a lake's id stands for. A column of numbers has lost any leading zeros."""
        numbers = self._numbers.get(str(found)) or self._numbers.get(found, [])
        if len(numbers) > 1:
            names = " or ".join(repr(self.stations[number]) for number in numbers)
            raise ConfigError(f"the lake's station {found} could be {names}; store its ids as text")
        return numbers[0] if numbers else None

    def station(self, found: Id) -> str | None:
        return None if (number := self.number(found)) is None else self.stations[number]
