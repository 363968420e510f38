"""One stage file to discharge, with no archive in between."""

import os
import warnings
from typing import Unpack

import polars as pl

from stageflow._api.arguments import check_station, validated
from stageflow._api.read import ReadingOptions
from stageflow._errors import DataError
from stageflow._location import Location
from stageflow._readers.whole import read_whole
from stageflow._register.load import load_station
from stageflow._register.reading import Reading
from stageflow._series.frame import flow_frame
from stageflow._series.readings import SECOND_GAUGES
from stageflow._store.archive.incoming import plain


def flow(
    file: str | os.PathLike[str],
    stations: str | os.PathLike[str],
    station: str,
    **reading: Unpack[ReadingOptions],
) -> pl.DataFrame:
    """The `flow` table of one stage file, rated by `station` of the register `stations`.

    The other keywords are the reading options of the command line, such as `timezone` and `units`. If neither
    they nor the file state a unit, the station's is used, with a `UserWarning`.

    Raises `DataError` if the file cannot be read without guessing, and `ConfigError` for a bad register.
    """
    check_station(station)
    table, remarks = flow_of_file(file, stations, station, validated(Reading, reading))
    for line in remarks:
        warnings.warn(line, stacklevel=2)
    return table


def flow_of_file(
    file: str | os.PathLike[str], register: str | os.PathLike[str], station_id: str, reading: Reading
) -> tuple[pl.DataFrame, list[str]]:
    """The table, and what the user should be told."""
    station, place = load_station(register, station_id), Location.of(file)
    whole = read_whole(place, reading, station.id, usual_unit=station.units)
    records = whole.records[station.id]
    if "stage" not in records.columns:
        raise DataError(
            f"{place}: the file has a second gauge but no stage. Name the stage with --stage-column, or "
            "ingest this file and the stage's into an archive and use `stageflow run`."
        )
    unused = [
        f'{place}: the {gauge} readings are not used. Set second_gauge = "{gauge}" to use them.'
        for gauge in SECOND_GAUGES
        if gauge in records.columns and gauge not in station.second_gauges()
    ]
    table = flow_frame(station, plain(records), records["stage"].is_not_null())
    return table, whole.warnings + unused
