"""What the copy of a lake was made from.

The ledger is written last, and vouches for the exact files of each year of the copy. A year that differs,
because a run was killed or a file was lost, is made again from the lake. So is all, if the ledger is lost.
"""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from stageflow._location import Location
from stageflow._store.archive.listing import Listing
from stageflow._store.lake.member import Id, Member
from stageflow._store.names import folder_name, station_id

COPY = ".stageflow/lake"
_LEDGER = ".stageflow/lake.json"
_FORMAT = 1
# Not `.parquet`, so that a reader of `**/*.parquet` in the output finds only results.
_COPY_FILE = re.compile(r"station=([^/]+)/(\d{4})(?:_\d+)?\.pq")


def copy_name(station: str, year: int, part: int = 0) -> str:
    return f"station={folder_name(station)}/{year:04d}{f'_{part:06d}' if part else ''}.pq"


def year_of(name: str) -> int:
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
    lines = defaultdict(list)
    for listing in stations.values():
        for name, stamp in listing.items():
            lines[year_of(name)].append(f"{name} {stamp.size} {stamp.modified}")
    return {year: _digest("\n".join(own)) for year, own in lines.items()}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


class Entry(NamedTuple):
    """A file of the lake as it was last read."""

    version: str
    committed: int
    sha256: str
    years: list[int]
    ids: int  # a bit for each of the ledger's ids that it holds


@dataclass
class Ledger:
    setup: str  # the lake's place and the names of its columns
    files: dict[str, Entry] = field(default_factory=dict)
    ids: dict[Id, str | None] = field(default_factory=dict)  # each with the station that it was copied to
    years: dict[int, str] = field(default_factory=dict)

    @classmethod
    def read(cls, output: Location, setup: str) -> "Ledger":
        """An empty ledger, if there is no sound one of this setup."""
        try:
            checksum, text = (output / _LEDGER).read_bytes().decode().splitlines()
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return cls(setup)
        found = json.loads(text) if checksum == _digest(text) else {}
        if (found.get("format"), found.get("setup")) != (_FORMAT, setup):
            return cls(setup)
        files = {
            name: Entry._make([*entry[:-1], int(entry[-1], 16)]) for name, entry in found["files"].items()
        }
        return cls(setup, files, dict(found["ids"]), dict(found["years"]))

    def write(self, output: Location) -> None:
        files = {name: [*entry[:-1], f"{entry.ids:x}"] for name, entry in self.files.items()}
        lists = {"ids": list(self.ids.items()), "years": list(self.years.items())}
        text = json.dumps({"format": _FORMAT, "setup": self.setup, "files": files, **lists})
        (output / _LEDGER).write_bytes(f"{_digest(text)}\n{text}\n".encode(), durable=True)

    def is_current(self, name: str, member: Member) -> bool:
        return name in self.files and self.files[name].version == _digest(repr(member.version()))

    def enter(self, name: str, member: Member, sha256: str, years: Iterable[int], ids: set[Id]) -> None:
        self.ids |= dict.fromkeys(sorted(ids - self.ids.keys(), key=repr))
        version = _digest(repr(member.version()))
        self.files[name] = Entry(version, member.committed, sha256, sorted(years), self.bits(ids))

    def bits(self, ids: set[Id]) -> int:
        return int("0" + "".join("1" if one in ids else "0" for one in reversed(self.ids)), 2)

    def ids_in(self, bits: int) -> Iterator[Id]:
        return (one for one, bit in zip(self.ids, reversed(f"{bits:b}"), strict=False) if bit == "1")

    def in_order(self) -> list[str]:
        """The files, of which a later one wins."""
        return sorted(self.files, key=lambda name: (self.files[name].committed, name))
