import os
from collections.abc import Iterable

import polars as pl

from stageflow._location import Location
from stageflow._store.results import folder


def scan(
    output: str | os.PathLike[str], table: str = "flow", *, station: str | Iterable[str] | None = None
) -> pl.LazyFrame:
    """A table of an output folder, by station and then time: `flow`, `daily`, `annual` or `balance`.

    With `station`, one id or several, no other station's files are listed or opened.
    """
    return folder.scan(Location.of(output), table, station)
