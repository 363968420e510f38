"""Which files of an archive belong to which station."""

import re
from collections import defaultdict

from stageflow._errors import ConfigError
from stageflow._location import Location, Stamp
from stageflow._store.names import station_id

Listing = dict[str, Stamp]  # by name within the archive
_PARQUET = re.compile(
    r"(.*)\.(?:parquet|parq|pq)(?:\.(?:gzip|gz|snappy|zstd?|lz4|brotli))?|(\d{6}_\d+)", re.IGNORECASE
)


def list_archive(archive: Location) -> dict[str, Listing]:
    """Each station's files, in name order. A folder that cannot be listed stands as one broken file."""
    return sort_archive(archive)[0]


def sort_archive(archive: Location) -> tuple[dict[str, Listing], list[str]]:
    """Each station's files, and the files in folders that are not named as Parquet."""
    try:
        files = archive.files()
    except OSError as problem:
        raise ConfigError(
            f"{archive}: cannot list the archive ({problem}); check its name and access"
        ) from None
    stations: dict[str, Listing] = defaultdict(dict)
    others = []
    for name in sorted(files):
        *folders, leaf = name.split("/")
        parquet = _PARQUET.fullmatch(leaf)
        parts = [*folders, (parquet and parquet[1]) or leaf]
        if any(part.startswith("_") for part in parts[1:]) or parts[0] == "_temporary":
            continue
        if parquet or files[name].size < 0:
            keyed = (part.removeprefix("station=") for part in parts if part.startswith("station="))
            stations[station_id(next(keyed, parts[0]))][name] = files[name]
        elif folders:
            others.append(name)
    return dict(stations), others
