"""Station ids as folder names."""

from urllib.parse import quote, unquote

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
