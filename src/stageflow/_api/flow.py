"""One stage file to discharge, with no archive in between."""

import logging
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Unpack

import polars as pl

from stageflow._api.arguments import check_station, spare_inputs, validated
from stageflow._api.read import ReadingOptions
from stageflow._errors import ConfigError, DataError
from stageflow._export.export_table import ExportTable, columns_of
from stageflow._export.formats import check_ending, write_table
from stageflow._readers.incoming import plain
from stageflow._readers.stage import StageSource, Whole, barometer_files, read_whole, stage_source
from stageflow._register.load import load_station
from stageflow._register.reading import Reading
from stageflow._register.station import Station
from stageflow._series.frame import RatedFrame
from stageflow._series.readings import SECOND_GAUGES
from stageflow._storage.location import Location


def flow(
    file: Any,
    stations: str | os.PathLike[str],
    station: str,
    *,
    daily: bool = False,
    plot: str | os.PathLike[str] | None = None,
    output: str | os.PathLike[str] | None = None,
    **reading: Unpack[ReadingOptions],
) -> pl.DataFrame:
    """Turn one stage file or data frame into discharge, as a run would, with no archive.

    Parameters
    ----------
    file : path or data frame
        A stage file of any supported format, or a pandas, Polars or Arrow frame with times and stage, such
        as `read_stage` returns. It is held in memory whole.
    stations : path
        The register.
    station : str
        The id of the station whose controls, corrections and settings are used.
    daily : bool
        Give the `daily` table, not the `flow` table.
    plot : path, optional
        Also draw stage and discharge in this `.png`, `.svg` or `.pdf` file, in the station's units.
    output : path, optional
        Also write the table to this file, in any format of `export`.
    **reading
        The reading options, such as `timezone` and `units`. If neither they nor the input state a unit,
        the station's is used.

    Returns
    -------
    polars.DataFrame
        The table, in metres, m3/s and UTC.

    Raises
    ------
    DataError
        If the input cannot be read without guessing.
    ConfigError
        For a mistake in this station's part of the register, or an output that cannot be written.

    Warns
    -----
    UserWarning
        Of an assumed unit, unreadable rows, implausible readings, and doubts about the control.

    Notes
    -----
    One line that says what was read is logged to the logger `stageflow`, at level INFO.

    Examples
    --------
    ```python
    days = sf.flow("logger.csv", "stations.toml", "007", daily=True, plot="week.png")
    ```
    """
    remarks: list[str] = []
    table = flow_of(
        file,
        stations,
        station,
        reading,
        logging.getLogger("stageflow").info,
        remarks.append,
        daily=daily,
        plot=plot,
        output=output,
    )
    for line in remarks:
        warnings.warn(line, stacklevel=2)
    return table


def flow_of(
    given: Any,
    register: str | os.PathLike[str],
    station_id: str,
    reading: Mapping[str, Any],
    summarise: Callable[[str], None],
    tell: Callable[[str], None],
    *,
    daily: bool,
    plot: str | os.PathLike[str] | None,
    output: str | os.PathLike[str] | None,
) -> pl.DataFrame:
    """As `flow`. The line that says what was read goes to `summarise`, and each warning to `tell`."""
    check_station(station_id)
    source, options = stage_source(given), validated(Reading, reading)
    inputs = [file for file in (source, *barometer_files(options)) if isinstance(file, Location)]
    spare_inputs([output, plot], [register, *map(str, inputs)])
    check_ending(output)
    picture = None if plot is None else _picture_path(plot)
    station = load_station(register, station_id)
    whole = read_whole(source, options, station.id, usual_unit=station.units)
    summarise(whole.summary)
    rated, remarks = _rated(source, whole, station)
    for line in [*remarks, *rated.remarks(daily=daily)]:
        tell(line)
    name, table = ("daily", rated.daily()) if daily else ("flow", rated.flow())
    if picture:
        from stageflow._report.flow_picture import hydrograph
        from stageflow._report.pictures import save

        save(hydrograph(station, rated.flow(), table if daily else None), picture)
    if output:
        rows = ExportTable(name, columns_of(name), {station.id: station}, lambda _: [table])
        write_table(rows.without_approval(), output)
    return table


def _picture_path(plot: str | os.PathLike[str]) -> Path:
    from stageflow._report.pictures import PICTURE_SUFFIXES

    if Path(plot).suffix.lower() not in PICTURE_SUFFIXES or (place := Location.of(plot)).remote:
        raise ConfigError(
            f"{plot}: a plot is a local file whose name ends with {', '.join(PICTURE_SUFFIXES)}."
        )
    return place.path


def _rated(source: StageSource, whole: Whole, station: Station) -> tuple[RatedFrame, list[str]]:
    """The records, and what the user should be told of how they were read."""
    records = whole.records[station.id]
    if "stage" not in records.columns:
        raise DataError(
            f"{source}: the file has a second gauge but no stage. Name the stage with --stage-column, or "
            "ingest this file and the stage's into an archive and use `stageflow run`."
        )
    unused = [
        f'{source}: the {gauge} readings are not used. Set second_gauge = "{gauge}" to use them.'
        for gauge in SECOND_GAUGES
        if gauge in records.columns and gauge not in station.second_gauges()
    ]
    return RatedFrame(station, plain(records), records["stage"].is_not_null()), whole.warnings + unused
