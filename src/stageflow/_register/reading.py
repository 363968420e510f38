"""How to read a stage file, where the file itself does not say."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from stageflow._model import Model
from stageflow._time import zone
from stageflow._units import LengthUnit


def _known_zone(text: str) -> str:
    zone(text)
    return text


def _one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


Zone = Annotated[str, AfterValidator(_known_zone)]


class Reading(Model):
    """The reading options of `flow`, `ingest` and a pipeline's `[inbox]`."""

    timezone: Zone | None = None
    units: LengthUnit | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    time_column: str | None = None
    stage_column: str | None = None
    tailwater_column: str | None = None
    crest_tapping_column: str | None = None
    missing: Annotated[tuple[str | float, ...], BeforeValidator(_one_or_more)] = ()
