"""Station ids as folder names."""

from collections import defaultdict
from collections.abc import Iterable
from urllib.parse import quote, unquote

from stageflow._errors import ConfigError
from stageflow._storage.disk import ignores_case
from stageflow._storage.location import Location

PRIVATE = ".stageflow"  # the hidden folder, in an archive or an output, of stageflow's own working files
_DEVICES = {"CON", "PRN", "AUX", "NUL", *(f"{port}{n}" for port in ("COM", "LPT") for n in range(1, 10))}


def folder_name(station: str) -> str:
    """The id percent-encoded, so that it is one plain folder on any system and to any Parquet reader."""
    name = quote(station, safe="")
    if name.endswith((".", ".parquet")):
        name = "%2E".join(name.rsplit(".", 1))
    # Parquet readers pass over names that start with a dot or an underscore; Windows reserves its devices.
    if name.startswith((".", "_")) or name.partition(".")[0].upper() in _DEVICES:
        name = f"%{ord(name[0]):02X}{name[1:]}"
    return name


def station_id(folder: str) -> str:
    """The inverse of `folder_name`. A name that was never encoded comes back as it is."""
    try:
        return unquote(folder, errors="strict")
    except UnicodeDecodeError:
        return folder


def refuse_case_clashes(stations: Iterable[str], folder: Location) -> None:
    """Raise `ConfigError` if two ids differ only in letter case, and the folder's disk ignores case."""
    alike = defaultdict(list)
    for station in stations:
        alike[folder_name(station).lower()].append(station)
    clashes = [" and ".join(map(repr, ids)) for ids in alike.values() if len(ids) > 1]
    if clashes and not folder.remote and ignores_case(folder.path):
        raise ConfigError(
            f"{folder}: this disk ignores letter case, so the stations {'; '.join(clashes[:5])} would share "
            "a folder. Give them ids that differ in more than case, or choose an output on another disk."
        )
