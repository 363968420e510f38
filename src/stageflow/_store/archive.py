"""Which files of an archive belong to which station."""

from collections import defaultdict

from stageflow._errors import ConfigError
from stageflow._location import Location, Stamp
from stageflow._store.names import station_id

Listing = dict[str, Stamp]  # by name within the archive
_SUFFIXES = ("parquet", "parq", "pq")


def list_archive(archive: Location) -> dict[str, Listing]:
    """Each station's files, in name order. A folder that cannot be listed stands as one broken file."""
    try:
        files = archive.files()
    except OSError as problem:
        raise ConfigError(
            f"{archive}: cannot list the archive ({problem}); check its name and access"
        ) from None
    stations: dict[str, Listing] = defaultdict(dict)
    for name in sorted(files):
        *folders, leaf = name.split("/")
        stem, _, suffix = leaf.rpartition(".")
        is_parquet = suffix.lower() in _SUFFIXES
        if not is_parquet and files[name].size >= 0:
            continue
        parts = [*folders, stem if is_parquet else leaf]
        if not any(part.startswith("_") for part in parts[1:]) and parts[0] != "_temporary":
            keyed = (part.removeprefix("station=") for part in parts if part.startswith("station="))
            stations[station_id(next(keyed, parts[0]))][name] = files[name]
    return dict(stations)
