"""Telling a lake from an archive that is laid out by station, and finding its files."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

from stageflow._archive.lake.members import Member
from stageflow._archive.lake.table_formats import delta_tables, live_files, refuse_other_formats
from stageflow._archive.listing import Listing, StationFolders, is_parquet, station_folders
from stageflow._archive.row_selection import hive_partitions, is_left_out
from stageflow._errors import DataError
from stageflow._register.pipeline import Archive, Columns
from stageflow._storage.location import Location, Stamp

_YEAR = re.compile(r"(18|19|20)\d\d")
_SAMPLES = 3  # files that are opened to see whether they hold several stations


@dataclass(frozen=True)
class Lake:
    folder: Location
    members: dict[str, Member]  # by name within the folder
    passed_over: list[str]  # files that are not named as Parquet


def find_lake(
    archive: Location,
    files: Listing,
    layout: StationFolders,
    ids: Collection[str],
    settings: Archive,
    known: Callable[[], Collection[str]] = tuple,
) -> Lake | None:
    """The archive as a lake, or None if it is laid out by station.

    `ids` are the register's, and `known` gives the files that an earlier run read as a lake's. Files whose
    partitions `where` rules out are not members. Raises `ConfigError` for a table format that cannot be read.
    """
    columns = settings.columns
    if not files and is_parquet(archive.url):
        return _one_file(archive)
    tables = delta_tables(archive, files)
    loose = {name: stamp for name, stamp in files.items() if not name.startswith(tables)} if tables else files
    refuse_other_formats(archive, loose, tables)
    if tables:
        layout = station_folders(loose, ids, columns.station)
    elif not _is_long(archive, layout, ids, columns, known):
        return None
    members = {
        name: Member(stamp, None, hive_partitions(name))
        for listing in layout.unkeyed.values()
        for name, stamp in listing.items()
    }
    for station, listing in layout.stations().items():
        if station in layout.keyed or (tables and station in ids):
            members |= {
                name: Member(stamp, station, hive_partitions(name)) for name, stamp in listing.items()
            }
    for table in tables:
        around = station_folders({f"{table}part.parquet": Stamp(0, "")}, ids, columns.station)
        station_of_table = next((one for one in (*around.keyed, *(around.unkeyed.keys() & ids))), None)
        members |= live_files(archive, table, files, columns, station_of_table)
    wanted = {name: one for name, one in sorted(members.items()) if not is_left_out(one.partitions, settings)}
    return Lake(archive, wanted, layout.others)


def is_lake(archive: Location, files: Listing, layout: StationFolders, ids: Collection[str]) -> bool:
    """Whether `ingest` must refuse the archive. It knows only some `ids`, and no names of columns."""
    if delta_tables(archive, files):
        return True
    refuse_other_formats(archive, files, ())
    return _is_long(archive, layout, ids, Columns(), tuple)


def _one_file(place: Location) -> Lake | None:
    """The lake that consists of the one file at `place`, or None if there is no such file."""
    try:
        if place.remote or place.path.is_file():
            return Lake(
                place.parent, {place.url[len(place.parent.url) :].lstrip("/\\"): Member(place.stamp())}, []
            )
    except OSError:
        pass
    return None


def _is_long(
    archive: Location,
    layout: StationFolders,
    ids: Collection[str],
    columns: Columns,
    known: Callable[[], Collection[str]],
) -> bool:
    """Whether the files are one long table of many stations, as opposed to an archive by station.

    The names of the top folders and files nearly always settle this. If not, a few files are opened.
    """
    tops = layout.unkeyed
    stations = [top for top in tops if top in ids]
    partitions = [top for top in tops if "=" in top and top not in ids]
    plainly_ids = sum(not _YEAR.fullmatch(top) for top in stations) > len(tops) / 2
    if not (layout.keyed or stations) and any(is_parquet(name) for top in partitions for name in tops[top]):
        return True
    if not partitions and (layout.keyed or (plainly_ids and "station" not in columns.model_fields_set)):
        return False
    suspects = [(top, name) for top in partitions or stations or tops for name in tops[top]]
    if suspects and not {name for _, name in suspects}.isdisjoint(known()):
        return True
    for top, name in suspects[:: max(len(suspects) // _SAMPLES, 1)]:
        from stageflow._archive.lake.lake_file import first_ids

        try:
            found = first_ids(archive / name, columns.station)
        except DataError:
            continue
        # One wrong id in a station's own file is a mistake, which the run reports.
        if len(found) > 1 or (
            top not in ids and any(str(one).lstrip("0") != top.lstrip("0") for one in found)
        ):
            return True
    return False
