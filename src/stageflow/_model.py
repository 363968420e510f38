"""The base of everything that a user configures."""

import datetime as dt
import re
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


class Model(BaseModel):
    """Frozen, with no unknown keys and no NaN."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, populate_by_name=True, defer_build=True
    )

    def _as_json(self) -> dict[str, Any]:
        """The keys that differ from their defaults, as JSON values."""
        return self.model_dump(mode="json", by_alias=True, exclude_defaults=True)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def as_duration(value: Any) -> Any:
    if isinstance(value, dt.timedelta):
        return value
    seconds = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
    match = (
        re.fullmatch(r"\s*(\d{1,7}(?:\.\d+)?)\s*(s|min|m|h|d)\s*", value) if isinstance(value, str) else None
    )
    if not match:
        raise ValueError('must be a length of time with its unit, such as "90s", "30min", "6h" or "2d"')
    return dt.timedelta(seconds=float(match[1]) * seconds[match[2]])


def as_moment(value: Any) -> dt.datetime:
    if isinstance(value, str):
        try:
            value = dt.date.fromisoformat(value) if len(value) == 10 else dt.datetime.fromisoformat(value)
        except ValueError:
            raise ValueError("must be a time such as 2004-03-01T00:00:00Z") from None
    if isinstance(value, dt.datetime):
        if value.tzinfo is None:
            raise ValueError("has no time zone; end it with Z for UTC, or an offset such as -05:00")
        return value.astimezone(dt.UTC)
    if isinstance(value, dt.date):
        return dt.datetime.combine(value, dt.time(), dt.UTC)
    raise ValueError("must be a time such as 2004-03-01T00:00:00Z")


Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_not_boolean)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_not_boolean)]
Duration = Annotated[dt.timedelta, Field(gt=dt.timedelta(0)), BeforeValidator(as_duration)]
Moment = Annotated[dt.datetime, BeforeValidator(as_moment)]
