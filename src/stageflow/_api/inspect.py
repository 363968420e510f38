"""What would be read from an input file, and why."""

from typing import Any, Unpack

from stageflow._api.arguments import check_station, validated
from stageflow._api.read import ReadingOptions
from stageflow._readers.inspection import Inspection, Kind, inspect_file
from stageflow._readers.stage import stage_source
from stageflow._register.reading import Reading

__all__ = ["Inspection", "inspect"]


def inspect(
    file: Any, *, kind: Kind | None = None, station: str | None = None, **reading: Unpack[ReadingOptions]
) -> Inspection:
    """Show what would be read from any input file, and why. Nothing is written.

    Parameters
    ----------
    file
        A stage file, rating table, gauging sheet, instrument file or table of stage-discharge pairs, by its
        name or URL. A pandas, Polars or Arrow table is taken as a stage record.
    kind
        "stage", "rating", "gaugings" or "pairs", to read it as that. By default its content decides.
    station
        Picks one station from a stage file of several.
    **reading
        The reading options of `read_stage`.

    Returns
    -------
    Inspection
        The format, the columns, the zone, the span, the usual step and the first rows. A stage file that
        lacks only a time zone or a unit is shown as written, with a warning that names the option.

    Raises
    ------
    DataError
        If the file would be refused for any other reason. The message is the one that reading it gives.

    Examples
    --------
    >>> import polars as pl
    >>> import stageflow as sf
    >>> found = sf.inspect(pl.DataFrame({"Time": ["2021-06-14T22:00Z"], "Level (cm)": [41.2]}))
    >>> found.kind, found.columns[1].role, found.columns[1].unit
    ('stage', 'stage', 'cm')
    """
    check_station(station)
    return inspect_file(stage_source(file), validated(Reading, reading), kind, station)
