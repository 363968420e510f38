"""Reads files of gaugings, or a data frame, into one table of points. A file's content shows its kind."""

import glob
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from stageflow._errors import ConfigError, DataError
from stageflow._gauging.gaugings import Gaugings
from stageflow._readers.gaugings import ehsn, flowtracker, flowtracker2, meters, table_kinds
from stageflow._readers.gaugings.instrument import Part
from stageflow._readers.gaugings.roles import Chosen
from stageflow._register.reading import Reading
from stageflow._storage.location import Location
from stageflow._tables.description import Description
from stageflow._tables.file_kinds import opened, start_of
from stageflow._tables.whole_table import read_tables, tables_in

_Name = str | os.PathLike | Location  # type: ignore[type-arg]


def read_gaugings(
    source: Any,
    reading: Reading,
    *,
    station: str | None = None,
    meters: Any = None,
    columns: Chosen | None = None,
) -> tuple[Gaugings, list[str]]:
    """The gaugings of a file, folder or pattern, several of those, or a data frame, and notes for the user.

    `station` is for the gaugings whose file names none, and `meters` is a table of calibrations. A gauging
    or a file that cannot be read has an `error` in the headers.
    """
    equations, chosen = None if meters is None else _equations(meters, reading), columns or {}
    if (places := locations(source)) is None:
        (frame,) = read_tables(source, table_kinds.search(reading, chosen), table_kinds.WANTED)
        parts = [table_kinds.read(frame, reading, chosen)]
    else:
        parts = [part for place in places for part in _or_its_error(place, reading, chosen)]
    runs = pl.concat([part.runs for part in parts], rechunk=True)
    runs = runs.with_columns(pl.col("station").fill_null(station)) if station else runs
    points = pl.concat([part.description.records for part in parts], how="diagonal", rechunk=len(parts) > 1)
    notes = [note for part in parts for note in part.description.warnings]
    return Gaugings.from_rows(runs, points, equations), notes


def describe_gaugings(place: Location, reading: Reading, columns: Chosen | None = None) -> list[Description]:
    """What `inspect` shows. Raises `DataError` if the file holds no gaugings."""
    return [_described(part, reading) for part in _from_file(place, reading, columns or {})]


def _described(part: Part, reading: Reading) -> Description:
    points, warnings = part.description.records, part.description.warnings
    if "error" in points.columns:
        faults = points.drop_nulls("error").head(5)
        warnings = [
            *warnings,
            *(f"row {row}: {error}" for row, error in faults.select("row", "error").rows()),
        ]
    assumed = "warnings" in points.columns and bool(points["warnings"].sum())
    timed = "time" in points.columns and points["time"].count() > 0
    ids = part.runs.select("station", "gauging")[np.repeat(np.arange(part.runs.height), part.runs["rows"])]
    records = ids.hstack(points.drop("row", "warnings", "error", strict=False))
    return replace(
        part.description,
        records=records.select(column.name for column in records if column.count()),
        zone=(reading.timezone or "UTC") if timed else None,
        zone_from=("assumed" if assumed else "option" if reading.timezone else "cells") if timed else None,
        warnings=warnings,
    )


def _equations(source: Any, reading: Reading) -> pl.DataFrame:
    try:
        found = [
            one
            for each in locations(source) or [source]
            for one in read_tables(each, meters.SEARCH, meters.WANTED)
        ]
        return pl.concat([meters.read(one, reading) for one in found])
    except DataError as problem:
        raise ConfigError(str(problem)) from None


def locations(source: Any) -> list[Location] | None:
    """The files that `source` names, each once; None if it is a data frame."""
    names = [source] if isinstance(source, _Name) else source
    if isinstance(names, Iterator | set):
        names = sorted(names, key=str)
    if not isinstance(names, list | tuple) or not all(isinstance(name, _Name) for name in names):
        return None
    if not names:
        raise ConfigError("no files were given")
    found = [place for name in names for place in _expand(name)]
    return list(
        {str(place) if place.remote else str(place.path.resolve()): place for place in found}.values()
    )


def _expand(name: Any) -> list[Location]:
    place = Location.of(name)
    if place.remote:
        return _remote_matches(place)
    typed = Path(str(name)).expanduser()
    if typed.is_dir():
        paths = [path for path in typed.rglob("*") if path.is_file() and not path.name.startswith(".")]
    elif typed.exists():
        paths = [typed]
    else:
        paths = [path for path in map(Path, glob.glob(str(typed), recursive=True)) if path.is_file()]  # noqa: PTH207
    if not paths:
        raise ConfigError(f"{name}: found no such file. Check the name.")
    return [Location(str(path)) for path in sorted(paths)]


def _remote_matches(place: Location) -> list[Location]:
    if not (wild := re.search(r"[*?\[]", place.url)):
        return [place]
    try:
        matches = place.glob(place.url)
    except OSError as problem:
        raise ConfigError(f"{place}: cannot list the files ({problem}). Check the address.") from None
    # On an object store a pattern matches hidden files too. Leave them out, as on a local disk.
    folder = place.url[: place.url.rfind("/", 0, wild.start())]
    if not (shown := [file for file in matches if file.url.count("/.") == folder.count("/.")]):
        raise ConfigError(f"{place}: found no such file. Check the name.")
    return sorted(shown, key=str)


def _or_its_error(place: Location, reading: Reading, chosen: Chosen) -> list[Part]:
    """The parts of a file or, if it cannot be read, one row that holds the `error`."""
    try:
        return _from_file(place, reading, chosen)
    except DataError as problem:
        row = pl.DataFrame({"row": [None], "error": [str(problem)]}, {"row": pl.Int64, "error": pl.String})
        return [Part.single(Description(str(place), "", row), None, None)]


def _from_file(place: Location, reading: Reading, chosen: Chosen) -> list[Part]:
    source = str(place)
    with opened(place) as file:
        start = start_of(file, 4096)
        if start.startswith(b"PK\x03\x04") and flowtracker2.recognises(file, source):
            return [flowtracker2.read(file, source, reading.timezone)]
        if ehsn.recognises(start):
            return [ehsn.read(file, source, reading.timezone)]
        if flowtracker.recognises(start.replace(b"\0", b"").decode("ascii", "ignore")):
            return [flowtracker.read(file, source, reading.timezone)]
        found = tables_in(file, source, table_kinds.search(reading, chosen), table_kinds.WANTED)
        return [table_kinds.read(one, reading, chosen) for one in found]
