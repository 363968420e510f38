"""One stage file as a table."""

import os
import warnings
from collections.abc import Sequence
from typing import Literal, TypedDict, Unpack

import polars as pl

from stageflow._api.arguments import check_station, validated
from stageflow._location import Location
from stageflow._readers.stage import read_whole
from stageflow._register.reading import Reading
from stageflow._units import LengthUnit


class ReadingOptions(TypedDict, total=False):
    timezone: str | None
    units: LengthUnit | None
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


def read_stage(
    file: str | os.PathLike[str], *, station: str | None = None, **reading: Unpack[ReadingOptions]
) -> pl.DataFrame:
    """Read a stage file of any supported format, in metres and UTC, with one row for each time.

    The columns are `station` (if the file or the call names one), `time`, and whichever of `stage`,
    `tailwater`, `crest_tapping` and `quality` the file has. `station` picks one from a file of several.
    The other keywords are the reading options of the command line, such as `timezone` and `units`.

    Raises `DataError` if the file cannot be read without guessing. Unreadable rows give a `UserWarning`.
    """
    check_station(station)
    whole = read_whole(Location.of(file), validated(Reading, reading), station)
    for line in whole.warnings:
        warnings.warn(line, stacklevel=2)
    return whole.table()
