"""The time to which a question about one station refers."""

import datetime as dt

from stageflow._errors import ConfigError
from stageflow._model import as_moment
from stageflow._register.station import Station
from stageflow._time import SECOND, micros

Time = str | dt.datetime | dt.date | None


def time_meant(station: Station, time: Time) -> int:
    """The time given. Otherwise now, or if no control is in force now, the nearest time when one is."""
    if time is not None:
        try:
            return micros(as_moment(time))
        except ValueError as problem:
            raise ConfigError(f"time {problem} (found {str(time)!r})") from None
    now = micros(dt.datetime.now(dt.UTC).replace(microsecond=0))
    held = (max(min(now, period.end - SECOND), period.start) for period in station.periods)
    return min(held, key=lambda time: abs(time - now))
