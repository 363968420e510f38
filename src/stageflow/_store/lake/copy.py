"""A lake beside its copy: how they differ, and which of the lake's files lie behind a station's."""

import functools
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from stageflow._store.archive.listing import Listing
from stageflow._store.lake.ledger import Ledger, year_digests, year_of
from stageflow._store.lake.member import Id, Roster
from stageflow._store.lake.table import Lake


@dataclass(frozen=True)
class Copy:
    lake: Lake
    ledger: Ledger
    roster: Roster
    stations: dict[str, Listing]

    @functools.cached_property
    def doubted(self) -> set[int]:
        """The years whose files are not those that the ledger vouches for."""
        return {year for year, _ in year_digests(self.stations).items() ^ self.ledger.years.items()}

    @functools.cached_property
    def changed(self) -> list[str]:
        return [
            name for name, member in self.lake.members.items() if not self.ledger.is_current(name, member)
        ]

    @functools.cached_property
    def removed(self) -> list[str]:
        return [name for name in self.ledger.files if name not in self.lake.members]

    @functools.cached_property
    def reassigned(self) -> dict[Id, str | None]:
        """The ids that stand for another station of the register than they did, or for none."""
        now = {one: self.roster.station(one) for one in self.ledger.ids}
        return {one: station for one, station in now.items() if station != self.ledger.ids[one]}

    def to_read(self) -> list[str]:
        """The lake's files that are new or changed, or hold rows that the copy may lack."""
        wanted = self.ledger.bits({one for one, station in self.reassigned.items() if station})
        again = {
            name
            for name, entry in self.ledger.files.items()
            if entry.ids & wanted or not self.doubted.isdisjoint(entry.years)
        }
        return sorted({*self.changed, *(again & self.lake.members.keys())})

    def behind(self) -> str | None:
        """Why the copy does not hold the lake's readings, if it does not."""
        if not self.ledger.files and self.changed:
            return "no run has read the lake yet"
        if count := len(self.changed) + len(self.removed):
            return (
                f"{count:,} of the lake's files {'has' if count == 1 else 'have'} changed since the last run"
            )
        if self.doubted:
            return "the output's copy of the lake is unfinished or was altered"
        if added := sorted(station for station in self.reassigned.values() if station):
            return f"no run has read station {added[0]!r} from the lake yet"
        return None

    def ids(self) -> list[Id]:
        """Every id that the lake is known to hold."""
        bits = functools.reduce(int.__or__, (entry.ids for entry in self.ledger.files.values()), 0)
        return list(self.ledger.ids_in(bits))

    def origins(self, station: str, names: Iterable[str]) -> dict[str, list[dict[str, str]]]:
        """For each of a station's files in the copy, the lake's files that have that station and year."""
        bits = self._bits.get(station, 0)
        return {
            name: [origin for ids, origin in self._by_year.get(year_of(name), ()) if ids & bits]
            for name in names
        }

    @functools.cached_property
    def _bits(self) -> dict[str | None, int]:
        bits: dict[str | None, int] = defaultdict(int)
        for place, station in enumerate(self.ledger.ids.values()):
            bits[station] |= 1 << place
        return bits

    @functools.cached_property
    def _by_year(self) -> dict[int, list[tuple[int, dict[str, str]]]]:
        years = defaultdict(list)
        for name in self.ledger.in_order():
            entry = self.ledger.files[name]
            for year in entry.years:
                years[year].append((entry.ids, {"file": name, "sha256": entry.sha256}))
        return years
