"""Stage files and data frames into the archive."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import PurePath
from typing import Any, Unpack

from stageflow._api.arguments import check_station, validated
from stageflow._api.read import ReadingOptions
from stageflow._archive.ingesting import IngestSummary, ingest_files
from stageflow._archive.lake.table_formats import refuse_tables
from stageflow._archive.listing import is_unfinished
from stageflow._readers.stage import StageSource, is_frame, stage_source
from stageflow._register.reading import Reading
from stageflow._storage.location import Location

__all__ = ["IngestSummary", "ingest"]


def ingest(
    files: Any,
    archive: str | os.PathLike[str],
    *,
    station: str | None = None,
    **reading: Unpack[ReadingOptions],
) -> IngestSummary:
    """Merge stage files or data frames into an archive.

    Parameters
    ----------
    files : path, data frame, or a list of them
        A path is a file, a folder or a pattern such as `incoming/*.csv`. Within a folder or a pattern,
        folders such as `_staging` and markers such as `_SUCCESS` are passed over. A frame is of pandas,
        Polars or Arrow, with times and stage. Where two have the same time, the later in the list wins.
    archive : path or URL
        The archive's folder, which is made if it is absent.
    station : str, optional
        The station of inputs that name none, or the one to take from an input of several.
    **reading
        The reading options, such as `timezone` and `units`.

    Returns
    -------
    IngestSummary
        What was read, added and revised. `warnings` names readings that do not join the archive. An input
        that is refused does not stop the others and raises nothing: look at `failed`.

    Raises
    ------
    ConfigError
        For a bad option, or an archive that cannot be written.

    Examples
    --------
    ```python
    summary = sf.ingest("incoming/*.csv", "archive", timezone="Europe/London")
    ```
    """
    check_station(station)
    place = Location.of(archive)
    several = isinstance(files, Iterable) and not (isinstance(files, str) or is_frame(files))
    found: list[StageSource] = []
    for one in files if several else [files]:
        found += _expand(one, place) if isinstance(one, str | os.PathLike) else [stage_source(one)]
    return ingest_files(found, place, validated(Reading, reading), station)


def _expand(name: str | os.PathLike[str], archive: Location) -> Iterator[Location]:
    """A name that leads to no file is passed on, so that it fails like any other missing file."""
    place = Location.of(name)
    if place.remote or place.path.is_file():
        if not is_unfinished(place.path.name):  # a shell's * names the markers too
            yield place
        return
    if place.path.is_dir():
        refuse_tables(place)
        found = [place / inner for inner in sorted(place.files()) if not is_unfinished(inner)]
    else:  # Windows shells leave patterns to the program
        found = _matches(os.path.expanduser(name))  # noqa: PTH111
    # Excel keeps a "~$" file beside each open workbook.
    wanted = [
        it for it in found if not (it.path.is_dir() or archive.holds(it) or it.path.name.startswith("~$"))
    ]
    yield from wanted or [place]


def _matches(pattern: str) -> list[Location]:
    """Not `Location.glob`: the later name wins, so links must be sorted before they are followed."""
    typed = len(PurePath(re.split(r"[*?[]", pattern)[0] + "x").parts) - 1
    matches = [PurePath(match) for match in sorted(glob.glob(pattern, recursive=True))]  # noqa: PTH207
    for table in {match.parent for match in matches if match.name == "_delta_log"}:
        refuse_tables(Location.of(table))
    return [Location.of(match) for match in matches if not is_unfinished("/".join(match.parts[typed:]))]
