"""A user's own data frame of stage to discharge, with no archive in between."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TypeVar

from stageflow._api.arguments import check_station, validated
from stageflow._errors import ConfigError
from stageflow._frames.batch_rater import BatchRater, not_applied
from stageflow._frames.libraries import ROLES, with_flow
from stageflow._problems import suggestion
from stageflow._register.load import load_register, load_station
from stageflow._register.pipeline import Archive

Frame = TypeVar("Frame")


def rate(
    frame: Frame,
    stations: str | os.PathLike[str],
    station: str | None = None,
    columns: Mapping[str, str] | None = None,
    *,
    missing: Sequence[float] | None = None,
) -> Frame:
    """Add `discharge`, `uncertainty` and `flags` to a data frame of stage at any number of stations.

    Each row is rated as a run would rate it, with the register's dated controls, shifts, corrections, second
    gauges, limits and quality codes. Screening and edits need a station's whole record, and are not applied.

    Parameters
    ----------
    frame : data frame
        A Polars `DataFrame` or `LazyFrame`, a pandas or Dask `DataFrame`, or an Arrow table, with its rows in
        any order. It has `time` (with a zone), `stage` (in metres) and `station`. It may have `tailwater`,
        `crest_tapping` and `quality`.
    stations : path
        The register. It is read at once, even if the frame is lazy.
    station : str, optional
        The id of the station to which every row belongs. The frame's `station` column is then not read.
    columns : dict, optional
        The frame's own names for those columns, such as `{"station": "site", "stage": "level"}`.
    missing : list of float, optional
        The codes that stand for no reading, in place of the common ones such as -9999.

    Returns
    -------
    data frame
        Of the same kind, with all its rows in their order and all its columns. A lazy frame stays lazy.
        Discharge is in m3/s, and uncertainty is expanded (95 %) and in percent. A row is `NO_CONTROL` if it
        has no time, or if the register lacks its station.

    Raises
    ------
    DataError
        If a column is absent or of the wrong type, or the frame already has one of the three new columns.
    ConfigError
        For a mistake in the register or in the arguments.

    Warns
    -----
    UserWarning
        If the register has screening or edits.

    Examples
    --------
    ```python
    sf.rate(pl.scan_parquet("stage/*.parquet"), "stations.toml").sink_parquet("flow.parquet")
    ```
    """
    check_station(station)
    settings = validated(Archive, {"path": "the frame", "columns": columns, "missing": missing})
    if other := sorted(settings.columns.model_fields_set - set(ROLES)):
        raise ConfigError(f"columns: sf.rate has no use for {other[0]!r}; {suggestion(other[0], ROLES)}")
    register = load_register(stations) if station is None else {station: load_station(stations, station)}
    roles = [role for role in ROLES if role != "station" or station is None]
    rated: Frame = with_flow(frame, BatchRater(register, settings.missing), settings.columns, roles)
    if warning := not_applied(register):
        warnings.warn(warning, stacklevel=2)
    return rated
