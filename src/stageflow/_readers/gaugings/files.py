"""Files of any kind, told apart by their content, or a data frame, to one table of points."""

import glob
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import polars as pl

from stageflow._errors import ConfigError, DataError
from stageflow._gauging.gaugings import Gaugings
from stageflow._location import Location
from stageflow._readers.gaugings import ehsn, flowtracker, flowtracker2, table
from stageflow._readers.gaugings.instrument import Part
from stageflow._readers.gaugings.sheet import Sheet, checked, sheets
from stageflow._readers.grid import HeadingTest
from stageflow._readers.source import opened, start_of
from stageflow._register.reading import Reading

_Name = str | os.PathLike | Location  # type: ignore[type-arg]


def read_gaugings(
    source: Any, reading: Reading, *, station: str | None = None, meters: Any = None
) -> tuple[Gaugings, list[str]]:
    """The gaugings of a file, folder or pattern, several of those, or a data frame, and notes for the user.

    `station` is for the gaugings whose file names none, and `meters` is a table of calibrations. A gauging
    or a file that cannot be read has an `error` in the headers.
    """
    equations = None
    if meters is not None:
        try:
            found = read_sheets(meters, table.is_meters_heading, table.METERS_WANTED)
            equations = pl.concat([table.read_meters(sheet, reading) for sheet in found])
        except DataError as problem:
            raise ConfigError(str(problem)) from None
    notes: list[str] = []
    if (places := locations(source)) is None:
        parts = [_from_sheet(checked(Sheet.of_frame(source), table.is_heading, table.WANTED), reading, notes)]
    else:
        parts = [part for place in places for part in _from_file(place, reading, notes)]
    runs = pl.concat([part.runs for part in parts], rechunk=True)
    runs = runs.with_columns(pl.col("station").fill_null(station)) if station else runs
    points = pl.concat([part.points for part in parts], how="diagonal", rechunk=len(parts) > 1)
    return Gaugings.from_rows(runs, points, equations), notes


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
    # A store's patterns match hidden files too, which a disk's do not.
    folder = place.url[: place.url.rfind("/", 0, wild.start())]
    if not (shown := [file for file in matches if file.url.count("/.") == folder.count("/.")]):
        raise ConfigError(f"{place}: found no such file. Check the name.")
    return sorted(shown, key=str)


def read_sheets(source: Any, test: HeadingTest, wanted: str) -> list[Sheet]:
    """The tables of some files, or of a data frame."""
    if (places := locations(source)) is None:
        return [checked(Sheet.of_frame(source), test, wanted)]
    found: list[Sheet] = []
    for place in places:
        with opened(place) as file:
            found += sheets(file, str(place), test, wanted)
    return found


def _from_file(place: Location, reading: Reading, notes: list[str]) -> list[Part]:
    """A file that cannot be read is one row, with its `error`."""
    try:
        with opened(place) as file:
            return list(_by_content(file, str(place), reading, notes))
    except DataError as problem:
        row = pl.DataFrame({"row": [None], "error": [str(problem)]}, {"row": pl.Int64, "error": pl.String})
        return [Part.single(row, str(place), None, None)]


def _by_content(file: IO[bytes], source: str, reading: Reading, notes: list[str]) -> Iterator[Part]:
    start = start_of(file, 4096)
    text = start.replace(b"\0", b"").decode("ascii", "ignore").lstrip()
    if start.startswith(b"PK\x03\x04") and flowtracker2.recognises(file, source):
        yield flowtracker2.read(file, source, reading.timezone)
    elif ehsn.recognises(start):
        yield ehsn.read(file, source, reading.timezone)
    elif flowtracker.recognises(text):
        yield flowtracker.read(file, source, reading.timezone)
    else:
        for sheet in sheets(file, source, table.is_heading, table.WANTED):
            yield _from_sheet(sheet, reading, notes)


def _from_sheet(sheet: Sheet, reading: Reading, notes: list[str]) -> Part:
    notes += table.misspellings(sheet)
    return table.read_points(sheet, reading)
