"""Times inside stageflow are whole microseconds since 1970 in UTC."""

import datetime as dt
import re
import zoneinfo

SECOND = 1_000_000
DAY = 86_400 * SECOND
YEAR = 31_557_600 * SECOND  # 365.25 days
ALWAYS = -(2**62)
FOREVER = 2**62

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_TICK = dt.timedelta(microseconds=1)


def micros(value: dt.datetime | dt.timedelta) -> int:
    """A time with a zone, or a length of time, in microseconds."""
    return (value - _EPOCH if isinstance(value, dt.datetime) else value) // _TICK


def moment(time: int) -> dt.datetime:
    return _EPOCH + int(time) * _TICK


def iso(time: int | dt.datetime) -> str:
    """ISO 8601 in UTC, ending in Z."""
    when = time.astimezone(dt.UTC) if isinstance(time, dt.datetime) else moment(time)
    return when.isoformat().replace("+00:00", "Z")


def fixed_offset(text: str) -> dt.timedelta | None:
    """The offset east of Greenwich in `UTC`, `+01:00`, `-0500` or `GMT-6`; None for any other text."""
    if text.strip().upper() in ("Z", "UTC", "GMT"):
        return dt.timedelta(0)
    match = re.fullmatch(r"(?:UTC|GMT)?\s*([+-])(\d{1,2}):?([0-5]\d)?", text.strip(), re.IGNORECASE)
    if not match or int(match[2]) > 14:
        return None
    return int(f"{match[1]}1") * dt.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))


def zone(text: str) -> dt.tzinfo:
    """An IANA zone or a fixed offset. Raises `ValueError` for anything else."""
    if (offset := fixed_offset(text)) is not None:
        return dt.timezone(offset)
    try:
        return zoneinfo.ZoneInfo(text)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"unknown time zone {text!r}; give a name such as Europe/London, or an offset such as +01:00"
        ) from None
