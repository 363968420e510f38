"""How to read a stage file, where the file itself does not say."""

import os
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from stageflow._model import Model, Number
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


def _paths(value: Any) -> Any:
    paths = [value] if isinstance(value, str | os.PathLike) else value
    if not isinstance(paths, list | tuple):
        return value
    return [os.fspath(path) if isinstance(path, os.PathLike) else path for path in paths] or None


def _conditions(value: Any) -> Any:
    """From "HEADING=VALUE", a list of those, or a table of each heading's value or values."""
    if isinstance(value, dict):
        value = [f"{heading}={one}" for heading, some in value.items() for one in _one_or_more(some) or ()]
    conditions = _one_or_more(value)
    if isinstance(conditions, list | tuple) and not all("=" in str(one) for one in conditions):
        raise ValueError("must be a heading and a value, such as sensor=radar")
    return conditions or None


def _unit_of_discharge(text: str) -> str:
    from stageflow._tables.unit_names import unit_of

    if (unit := unit_of(text, "discharge")) is None:
        raise ValueError("must be a unit of discharge, such as m3/s, l/s, ft3/s or Ml/d")
    return unit.symbol


DischargeUnit = Annotated[str, AfterValidator(_unit_of_discharge)]
PressureUnit = Literal["Pa", "hPa", "kPa", "mbar", "dbar", "bar", "psi", "mmHg", "inHg"]
Name = Annotated[str, BeforeValidator(_as_text)]  # or a number, counted from 1
Zone = Annotated[str, AfterValidator(_known_zone)]


class Reading(Model):
    """The reading options of `flow`, `ingest` and a pipeline's `[inbox]`.

    A new option must default to None, which leaves the digest of an inbox that does not use it unchanged.
    """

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
    station_column: Name | None = None
    wide: Annotated[bool | None, AfterValidator(lambda wide: wide or None)] = None
    where: Annotated[tuple[str, ...] | None, BeforeValidator(_conditions)] = None  # each is HEADING=VALUE
    barometer: Annotated[tuple[str, ...] | None, BeforeValidator(_paths)] = None
    barometer_column: Name | None = None
    barometer_units: LengthUnit | PressureUnit | None = None
    pressure_units: PressureUnit | None = None
    density: Annotated[Number, Field(ge=900, le=1300)] | None = None
    distance_from: Number | None = None
    offset: Number | None = None

    @property
    def compensates(self) -> bool:
        """Whether the stage column holds total pressure, from which a barometer is to be subtracted."""
        return bool(self.barometer or self.barometer_column)

    @model_validator(mode="before")
    @classmethod
    def _units_of_pressure(cls, values: Any) -> Any:
        """`units` may name a unit of pressure. It moves to `pressure_units`, so that `units` is a length."""
        if isinstance(values, dict) and values.get("units") in get_args(PressureUnit):
            return values | {"units": None, "pressure_units": values["units"]}
        return values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("density", "pressure_units", "barometer_units"):
            if getattr(self, key) and not self.compensates:
                what = "density" if key == "density" else "a unit for a pressure"
                raise ValueError(f"{what} needs a barometer; give barometer or barometer_column too")
        if self.compensates and self.distance_from is not None:
            raise ValueError("a sensor measures pressure or distance; give a barometer or distance_from")
        for key in ("station_column", "stage_column", "tailwater_column", "crest_tapping_column"):
            if self.wide and getattr(self, key):
                raise ValueError(f"wide takes every column as a station's stage; leave out {key}")
        return self


class GaugingReading(Reading):
    """The reading options of `fit`, `gauge` and a pipeline's `[gaugings]`."""

    stage_units: LengthUnit | None = None
    discharge_units: DischargeUnit | None = None

    @classmethod
    def of(cls, reading: Reading) -> "GaugingReading":
        return reading if isinstance(reading, cls) else cls.model_construct(**dict(reading))
