"""Stage files into the archive."""

import glob
import os
from collections.abc import Iterable, Iterator
from typing import Unpack

from stageflow._api.arguments import check_station, validated
from stageflow._api.read import ReadingOptions
from stageflow._location import Location
from stageflow._pipeline.ingest import IngestSummary, ingest_files
from stageflow._register.reading import Reading

__all__ = ["IngestSummary", "ingest"]


def ingest(
    files: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    archive: str | os.PathLike[str],
    *,
    station: str | None = None,
    **reading: Unpack[ReadingOptions],
) -> IngestSummary:
    """Merge stage files into an archive, which is made if it does not exist.

    Each of `files` is a file, a folder or a pattern such as `incoming/*.csv`; a later file wins over an
    earlier. `station` names the station of files that state none, or picks one from a file of several.
    The other keywords are the reading options of the command line, such as `timezone` and `units`.

    A file that is refused does not stop the others and raises nothing: look at the summary's `failed`.
    """
    check_station(station)
    place = Location.of(archive)
    given = [files] if isinstance(files, str | os.PathLike) else files
    found = [file for name in given for file in _expand(name, place)]
    return ingest_files(found, place, validated(Reading, reading), station)


def _expand(name: str | os.PathLike[str], archive: Location) -> Iterator[Location]:
    """A name that leads to no file is passed on, so that it fails like any other missing file."""
    place = Location.of(name)
    if place.remote or place.path.is_file():
        yield place
        return
    if place.path.is_dir():
        found = [place / inner for inner in sorted(place.files())]
    else:  # Windows shells leave patterns to the program
        # Not `Location.glob`: the later name wins, so links must be sorted before they are followed.
        matches = glob.glob(os.path.expanduser(name), recursive=True)  # noqa: PTH111, PTH207
        found = [Location.of(match) for match in sorted(matches)]
    # Excel keeps a "~$" file beside each open workbook.
    wanted = [
        it for it in found if not (it.path.is_dir() or archive.holds(it) or it.path.name.startswith("~$"))
    ]
    yield from wanted or [place]
