"""How to read a stage file, where the file itself does not say."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from stageflow._model import Model
from stageflow._time import zone
from stageflow._units import LengthUnit


def _known_zone(text: str) -> str:
    zone(text)
    return text


def _known_format(text: str) -> str:
    from stageflow._tables.time_parts import pattern_of

    pattern_of(text)
    return text


def _one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _joined(value: Any) -> Any:
    if isinstance(value, list | tuple) and value and all(type(item) in (str, int) for item in value):
        return ",".join(map(str, value))
    return _as_text(value)


Name = Annotated[str, BeforeValidator(_as_text)]  # or a number, counted from 1
Zone = Annotated[str, AfterValidator(_known_zone)]


class Reading(Model):
    """The reading options of `flow`, `ingest` and a pipeline's `[inbox]`."""

    timezone: Zone | None = None
    units: LengthUnit | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    time_column: Annotated[str, BeforeValidator(_joined)] | None = None
    stage_column: Name | None = None
    tailwater_column: Name | None = None
    crest_tapping_column: Name | None = None
    skip_rows: Annotated[int, Field(ge=0, strict=True)] | None = None
    time_format: Annotated[str, AfterValidator(_known_format)] | None = None
    sheet: Name | None = None
    missing: Annotated[tuple[str | float, ...], BeforeValidator(_one_or_more)] = ()
