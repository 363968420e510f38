"""One stage file as a table."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack

import polars as pl

from stageflow._api.arguments import check_station, validated
from stageflow._readers.stage import read_whole, stage_source
from stageflow._register.reading import PressureUnit, Reading
from stageflow._units import LengthUnit


class ReadingOptions(TypedDict, total=False):
    timezone: str | None
    units: LengthUnit | PressureUnit | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    decimal: Literal["point", "comma"] | None
    time_column: str | int | Sequence[str | int] | None
    stage_column: str | int | None
    tailwater_column: str | int | None
    crest_tapping_column: str | int | None
    skip_rows: int | None
    time_format: str | None
    sheet: str | int | None
    missing: str | float | Sequence[str | float] | None
    station_column: str | int | None
    wide: bool | None
    where: str | Sequence[str] | Mapping[str, str | int | Sequence[str | int]] | None
    barometer: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None
    barometer_column: str | int | None
    barometer_units: LengthUnit | PressureUnit | None
    density: float | None
    distance_from: float | None
    offset: float | None


def read_stage(file: Any, *, station: str | None = None, **reading: Unpack[ReadingOptions]) -> pl.DataFrame:
    """Read a stage file of any supported format, in metres and UTC, with one row for each time.

    Parameters
    ----------
    file
        A file's name or URL, or a pandas, Polars or Arrow table. The format is told from the content.
    station
        Picks one station from a file of several, or names the station of a file that states none.
    **reading
        The reading options, for what the file does not say: `timezone`, `units` (m, cm, mm, ft or in),
        `date_order`, `decimal`, `time_column`, `stage_column`, `tailwater_column`, `crest_tapping_column`,
        `missing`, `skip_rows`, `time_format` and `sheet`. A column is given by its heading or by its number
        from 1, and `time_column` may be a list. For several stations or series: `station_column`, `wide`
        and `where`. For a pressure logger: `barometer`, `barometer_column`, `barometer_units` and `density`.
        For a radar or ultrasonic sensor: `distance_from`. `offset` adds metres to the stage.

    Returns
    -------
    polars.DataFrame
        `station` (if the file or the call names one), `time` in UTC, and whichever of `stage`, `tailwater`,
        `crest_tapping` (all in metres) and `quality` the file has. A missing reading is null.

    Raises
    ------
    DataError
        If the file cannot be read without guessing. The message names the option that settles it.
    ConfigError
        If an option is not valid.

    Warns
    -----
    UserWarning
        For rows that cannot be read, an option that the file overrules, readings that have no barometer,
        and values that are maxima, minima or means.

    Notes
    -----
    The whole file is held in memory. `ingest` reads one of any length.

    Examples
    --------
    >>> import polars as pl
    >>> import stageflow as sf
    >>> levels = pl.DataFrame({"Date": ["14/06/2021 22:00"], "Level (cm)": [41.2]})
    >>> sf.read_stage(levels, timezone="Europe/London")["stage"].round(3).to_list()
    [0.412]
    """
    check_station(station)
    whole = read_whole(stage_source(file), validated(Reading, reading), station)
    for line in whole.warnings:
        warnings.warn(line, stacklevel=2)
    return whole.table()
