"""The copy of a lake, by station and year, and its index, which says what the copy was made from.

An update writes the index last, with a digest of each year's files. If a year's files differ from that,
because a run was killed or a file was lost, the year is made again from the lake. If the index is lost, the
whole copy is made again.
"""

import functools
import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from stageflow._archive.lake.discovery import Lake
from stageflow._archive.lake.members import Id, Member, Roster
from stageflow._archive.listing import Listing
from stageflow._archive.row_selection import SeenValues
from stageflow._storage.folder_names import folder_name, station_id
from stageflow._storage.location import Location

COPY = ".stageflow/lake"
_INDEX = ".stageflow/lake.json"
_FORMAT = 2
# The files do not end in `.parquet`, so that a reader of `**/*.parquet` in the output finds only results.
_COPY_FILE = re.compile(r"station=([^/]+)/(\d{4})(?:_\d+)?\.pq")


def copy_name(station: str, year: int, part: int = 0) -> str:
    return f"station={folder_name(station)}/{year:04d}{f'_{part:06d}' if part else ''}.pq"


def year_of(name: str) -> int:
    """The year of a file of the copy, from its `copy_name`."""
    return int(name.partition("/")[2][:4])


def list_copy(output: Location) -> dict[str, Listing]:
    """Each station's files in the copy. Raises `OSError` unless the listing surely succeeded."""
    stations: dict[str, Listing] = defaultdict(dict)
    for name, stamp in sorted((output / COPY).files().items()):
        if stamp.size < 0:
            raise PermissionError(f"{output / COPY / name} cannot be looked at")
        if found := _COPY_FILE.fullmatch(name):
            stations[station_id(found[1])][name] = stamp
    return dict(stations)


def year_digests(stations: dict[str, Listing]) -> dict[int, str]:
    """By year, a digest of the names, sizes and times of the copy's files."""
    lines = defaultdict(list)
    for listing in stations.values():
        for name, stamp in listing.items():
            lines[year_of(name)].append(f"{name} {stamp.size} {stamp.modified}")
    return {year: _digest("\n".join(own)) for year, own in lines.items()}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


class CopiedFile(NamedTuple):
    """A file of the lake as it was last read."""

    version: str  # a digest of `Member.version`; empty if the file must be read again
    in_table: bool  # whether it belongs to a Delta table
    sha256: str
    years: list[int]
    seen: SeenValues
    ids: int  # a bit for each of the index's ids that it holds


@dataclass
class CopyIndex:
    """What the copy holds. It is valid only for one `setup`."""

    setup: str  # the lake's place, and the settings and code by which it is copied
    files: dict[str, CopiedFile] = field(default_factory=dict)
    ids: dict[Id, str | None] = field(default_factory=dict)  # each with the station that it was copied to
    years: dict[int, str] = field(default_factory=dict)  # the `year_digests` of the finished copy

    @classmethod
    def read(cls, output: Location, setup: str) -> "CopyIndex":
        """The stored index, or an empty one if that is lost, damaged or made for another setup."""
        try:
            checksum, text = (output / _INDEX).read_bytes().decode().splitlines()
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return cls(setup)
        found = json.loads(text) if checksum == _digest(text) else {}
        if (found.get("format"), found.get("setup")) != (_FORMAT, setup):
            return cls(setup)
        files = {
            name: CopiedFile._make([*entry[:-1], int(entry[-1], 16)])
            for name, entry in found["files"].items()
        }
        return cls(setup, files, dict(found["ids"]), dict(found["years"]))

    def write(self, output: Location) -> None:
        files = {name: [*entry[:-1], f"{entry.ids:x}"] for name, entry in self.files.items()}
        lists = {"ids": list(self.ids.items()), "years": list(self.years.items())}
        text = json.dumps({"format": _FORMAT, "setup": self.setup, "files": files, **lists})
        (output / _INDEX).write_bytes(f"{_digest(text)}\n{text}\n".encode(), durable=True)

    def is_current(self, name: str, member: Member) -> bool:
        return name in self.files and self.files[name].version == _digest(repr(member.version()))

    def enter(
        self, name: str, member: Member, sha256: str, years: Iterable[int], ids: set[Id], seen: SeenValues
    ) -> None:
        """Record that a file of the lake has been read, and what it held."""
        self.ids |= dict.fromkeys(sorted(ids - self.ids.keys(), key=repr))
        version = _digest(repr(member.version()))
        self.files[name] = CopiedFile(
            version, member.table is not None, sha256, sorted(years), seen, self.bits(ids)
        )

    def bits(self, ids: set[Id]) -> int:
        """The ids as a set of bits, one for each place in `self.ids`. `ids_in` is the inverse."""
        return int("0" + "".join("1" if one in ids else "0" for one in reversed(self.ids)), 2)

    def ids_in(self, bits: int) -> Iterator[Id]:
        return (one for one, bit in zip(self.ids, reversed(f"{bits:b}"), strict=False) if bit == "1")

    def in_order(self) -> list[str]:
        """The lake's files in the order of their rows in the copy: by name, with a Delta table's last."""
        return sorted(self.files, key=lambda name: (self.files[name].in_table, name))


@dataclass(frozen=True)
class LakeCopy:
    """A lake as it is now, beside its copy, whose files are listed in `stations`."""

    lake: Lake
    index: CopyIndex
    roster: Roster
    stations: dict[str, Listing]

    @functools.cached_property
    def unverified_years(self) -> set[int]:
        """The years whose files in the copy differ from what the index recorded."""
        return {year for year, _ in year_digests(self.stations).items() ^ self.index.years.items()}

    @functools.cached_property
    def changed(self) -> list[str]:
        """The lake's files that are new, or have changed since they were copied."""
        return [name for name, member in self.lake.members.items() if not self.index.is_current(name, member)]

    @functools.cached_property
    def removed(self) -> list[str]:
        """The files that were copied, and that the lake no longer has."""
        return [name for name in self.index.files if name not in self.lake.members]

    @functools.cached_property
    def reassigned(self) -> dict[Id, str | None]:
        """The lake's ids that a change of the register has given to another station, or to none."""
        now = {one: self.roster.station(one) for one in self.index.ids}
        return {one: station for one, station in now.items() if station != self.index.ids[one]}

    def to_read(self) -> list[str]:
        """The lake's files that are new or changed, or hold rows that the copy may lack."""
        wanted = self.index.bits({one for one, station in self.reassigned.items() if station})
        again = {
            name
            for name, entry in self.index.files.items()
            if entry.ids & wanted or not self.unverified_years.isdisjoint(entry.years)
        }
        return sorted({*self.changed, *(again & self.lake.members.keys())})

    def behind(self) -> str | None:
        """Why the copy does not hold the lake's present readings, or None if it is up to date."""
        if not self.index.files and self.changed:
            return "no run has read the lake yet"
        if count := len(self.changed) + len(self.removed):
            return (
                f"{count:,} of the lake's files {'has' if count == 1 else 'have'} changed since the last run"
            )
        if self.unverified_years:
            return "the output's copy of the lake is unfinished or was altered"
        if added := sorted(station for station in self.reassigned.values() if station):
            return f"no run has read station {added[0]!r} from the lake yet"
        return None

    def ids(self) -> list[Id]:
        """Every id that the lake is known to hold."""
        bits = functools.reduce(int.__or__, (entry.ids for entry in self.index.files.values()), 0)
        return list(self.index.ids_in(bits))

    def origins(self, station: str) -> dict[int, list[dict[str, str]]]:
        """By year: the `file` and `sha256` of each of the lake's files that has that station and year."""
        bits = self._bits.get(station, 0)
        return {
            year: [origin for ids, origin in files if ids & bits] for year, files in self._by_year.items()
        }

    @functools.cached_property
    def _bits(self) -> dict[str | None, int]:
        """By station, the bits of the ids that stand for it."""
        bits: dict[str | None, int] = defaultdict(int)
        for place, station in enumerate(self.index.ids.values()):
            bits[station] |= 1 << place
        return bits

    @functools.cached_property
    def _by_year(self) -> dict[int, list[tuple[int, dict[str, str]]]]:
        years = defaultdict(list)
        for name in self.index.in_order():
            entry = self.index.files[name]
            for year in entry.years:
                years[year].append((entry.ids, {"file": name, "sha256": entry.sha256}))
        return years
