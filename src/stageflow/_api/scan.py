import os
from collections.abc import Iterable

import polars as pl

from stageflow._approval.extent import APPROVED, read_extents, with_approval
from stageflow._results import output_folder as folder
from stageflow._storage.location import Location


def scan(
    output: str | os.PathLike[str],
    table: str = "flow",
    *,
    station: str | Iterable[str] | None = None,
    approved: bool | None = None,
) -> pl.LazyFrame:
    """Open a table of results, by station and then time. Nothing is read until it is collected.

    Parameters
    ----------
    output
        The folder that a pipeline names as its `output`, on a disk or as a URL.
    table
        `flow`, `daily`, `monthly`, `annual` or `balance`.
    station
        One id or several. No other station's files are opened.
    approved
        True for the approved rows alone, and False for the provisional ones.

    Returns
    -------
    polars.LazyFrame
        In SI and UTC. Once anything in the folder has been approved, a last column, `approved`, says which
        rows are.

    Raises
    ------
    ConfigError
        If there is no such table, or no run has written to the folder.
    """
    place = Location.of(output)
    rows, limits = folder.scan(place, table, station), read_extents(place)
    if not limits:
        return rows.clear() if approved else rows
    rows = with_approval(rows, table, limits)
    return rows if approved is None else rows.filter(pl.col(APPROVED) == approved)
