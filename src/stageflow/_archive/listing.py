"""Which files of an archive belong to which station."""

import re
from collections import defaultdict
from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

from stageflow._errors import ConfigError
from stageflow._storage.folder_names import folder_name, station_id
from stageflow._storage.location import Location, Stamp

if TYPE_CHECKING:
    import polars as pl

Listing = dict[str, Stamp]  # by name within the archive
HUDI_FOLDER = ".hoodie"
_PARQUET = re.compile(
    r"(.*)\.(?:parquet|parq|pq)(?:\.(?:gzip|gz|snappy|zstd?|lz4|brotli))?|(\d{6}_\d+)", re.IGNORECASE
)


class MergedFile(NamedTuple):
    """A file that a merge has just written, with the rows that it holds."""

    sha256: str
    rows: "pl.DataFrame"


class StationFolders(NamedTuple):
    """An archive's files, grouped by the station that their names suggest, each group in name order.

    A folder that cannot be listed appears as a file with a size of -1.
    """

    keyed: dict[str, Listing]  # by the id in their `station=` folder
    unkeyed: dict[str, Listing]  # by their top folder or their own name, which may be an id
    others: list[str]  # files in folders that are not named as Parquet

    def stations(self) -> dict[str, Listing]:
        shared = self.keyed.keys() & self.unkeyed.keys()
        both = {name: dict(sorted((self.keyed[name] | self.unkeyed[name]).items())) for name in shared}
        return dict(sorted((self.keyed | self.unkeyed | both).items()))


def is_parquet(name: str) -> bool:
    return _PARQUET.fullmatch(name.rpartition("/")[2]) is not None


def is_unfinished(name: str) -> bool:
    """Whether a file of a folder is, or lies in, a writer's `_SUCCESS`, `_staging/` or the like."""
    *folders, leaf = name.split("/")
    marker = re.fullmatch(r"_(SUCCESS|(common_)?metadata|(started|committed)_\w+)", leaf)
    return bool(marker) or any(folder.startswith("_") for folder in folders)


def archive_files(archive: Location) -> Listing:
    try:
        return archive.files(shown=[HUDI_FOLDER])
    except OSError as problem:
        raise ConfigError(
            f"{archive}: cannot list the archive ({problem}); check its name and access"
        ) from None


def list_archive(archive: Location, ids: Collection[str] = ()) -> dict[str, Listing]:
    """Each station's files, in name order."""
    return station_folders(archive_files(archive), ids).stations()


def relisted(archive: Location, station: str, listing: Listing) -> Listing:
    """A station's listing, with its own `station=` folder looked at afresh. Raises `OSError`."""
    folder = f"station={folder_name(station)}"
    found = {f"{folder}/{name}": stamp for name, stamp in (archive / folder).files().items()}
    elsewhere = {name: stamp for name, stamp in listing.items() if not name.startswith(f"{folder}/")}
    return dict(sorted((elsewhere | station_folders(found).keyed.get(station, {})).items()))


def station_folders(files: Listing, ids: Collection[str] = (), key: str = "station") -> StationFolders:
    """Group an archive's files by station.

    A name that starts with `_` is passed over, unless it is at the top and one of the known `ids`.

    `key` is what the archive calls its station column; folders may be named after it, or `station=`.
    """
    keyed: dict[str, Listing] = defaultdict(dict)
    unkeyed: dict[str, Listing] = defaultdict(dict)
    others = []
    prefixes = ("station=", f"{key.lower()}=")
    owners: dict[str, Listing | None] = {}  # by folder, since an archive has many files in each

    def owner(parts: list[str]) -> Listing | None:
        top = station_id(parts[0])
        judged = parts[1:] if top in ids else parts
        if any(part.startswith(("_", ".")) for part in judged) or parts[0] == "lost+found":
            return None
        named = next((part for part in parts if part.lower().startswith(prefixes)), None)
        return unkeyed[top] if named is None else keyed[station_id(named.partition("=")[2])]

    for name in sorted(files):
        folder, _, leaf = name.rpartition("/")
        parquet = _PARQUET.fullmatch(leaf)
        if not folder or "=" in leaf or leaf.startswith(("_", ".")):
            folders = folder.split("/") if folder else []
            listing = owner([*folders, (parquet and parquet[1]) or leaf])
        elif folder in owners:
            listing = owners[folder]
        else:
            listing = owners[folder] = owner(folder.split("/"))
        if listing is not None and (parquet or files[name].size < 0):
            listing[name] = files[name]
        elif listing is not None and folder:
            others.append(name)
    return StationFolders(_filled(keyed), _filled(unkeyed), others)


def _filled(groups: dict[str, Listing]) -> dict[str, Listing]:
    return {name: listing for name, listing in groups.items() if listing}


def refuse_if_incomplete(archive: Location, layout: StationFolders, ids: Collection[str]) -> None:
    """Refuse an archive with a folder that cannot be listed and could hide the files of any station."""
    if not layout.keyed and layout.unkeyed.keys() >= set(ids):
        return
    for top, listing in layout.unkeyed.items():
        for name, stamp in listing.items() if top not in ids else ():
            if stamp.size < 0 and (not is_parquet(name) or "=" in name):
                raise ConfigError(
                    f"{archive / name}: cannot be listed, and may hold any station's readings. Nothing was "
                    "changed. Mend its link or its permissions, or move it out of the archive."
                )
