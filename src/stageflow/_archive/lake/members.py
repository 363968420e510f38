"""What is known of a lake's files before they are opened, and how its ids match the register's."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from stageflow._archive.row_selection import Partitions
from stageflow._errors import ConfigError
from stageflow._storage.location import Stamp

Id = str | int  # a station's id as the lake stores it


@dataclass(frozen=True)
class DeltaColumns:
    """The columns of a Delta table, as its log declares them."""

    stored_as: dict[str, str | int]  # for each column: its name in the table's files, or else its field id
    in_utc: tuple[str, ...]  # the columns of times that are UTC, even where a file gives them no zone


@dataclass(frozen=True)
class Member:
    """A file of a lake, with what its folder or its table's log says of it."""

    stamp: Stamp
    station: Id | None = None  # set if a folder or a partition gives all its rows to one station
    partitions: Partitions = field(default_factory=dict)
    table: DeltaColumns | None = None  # set if it belongs to a Delta table

    def version(self) -> list[object]:
        """Everything that decides the file's rows. The file is read again if any of this changes."""
        return [*self.stamp, self.station, self.partitions, self.table]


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
        """The number of the station that a lake's id stands for, or None if the register lacks it.

        A column of numbers has lost any leading zeros, so 7 may stand for "007".
        """
        numbers = self._numbers.get(str(found)) or self._numbers.get(found, [])
        if len(numbers) > 1:
            names = " or ".join(repr(self.stations[number]) for number in numbers)
            raise ConfigError(f"the lake's station {found} could be {names}; store its ids as text")
        return numbers[0] if numbers else None

    def station(self, found: Id) -> str | None:
        """The register's id for a lake's id, or None."""
        return None if (number := self.number(found)) is None else self.stations[number]
