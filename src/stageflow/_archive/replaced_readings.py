"""The readings that ingesting has replaced, kept in the archive's hidden folder, where no run looks."""

import datetime as dt
import getpass
import io
import itertools
import uuid
from collections.abc import Sequence

import numpy as np
import polars as pl

from stageflow._errors import DataError
from stageflow._readers.incoming import COLUMNS, TIME, compare, plain, settle, times_of
from stageflow._storage.folder_names import folder_name, station_id
from stageflow._storage.location import Location

FOLDER = ".stageflow/revisions"
_FILE_TIME = "%Y%m%dT%H%M%S.%f"  # starts the name of each file
_VALUES = [name for name in COLUMNS if name != "time"]
SCHEMA = {
    **COLUMNS,
    **{f"new_{name}": COLUMNS[name] for name in _VALUES},
    "replaced_at": TIME,
    "file": pl.String(),
    "by": pl.String(),
}


def station_folder(station: str) -> str:
    return f"{FOLDER}/{folder_name(station)}"


def replaced_readings(
    before: pl.DataFrame | None, merged: pl.DataFrame, deliveries: Sequence[tuple[str, list[pl.DataFrame]]]
) -> pl.DataFrame | None:
    """What each file replaced, of the archive's readings or those of an earlier file; None if nothing.

    A time that ends as it began is left out, so that ingesting the same files again adds nothing.
    """
    files = [(file, settle(frames)[0]) for file, frames in deliveries]
    given, repeats = np.unique(np.concatenate([times_of(frame) for _, frame in files]), return_counts=True)
    contested = given[repeats > 1]
    state = None
    if before is not None:
        known, changed, _ = compare(before, merged, given)
        contested = np.union1d(np.setdiff1d(contested, known), known[changed])
        state = before.filter(np.isin(times_of(before), contested))
    found = []
    for file, whole in files if contested.size else ():
        if not (frame := whole.filter(np.isin(times_of(whole), contested))).height:
            continue
        earlier, state = state, frame if state is None else settle([state, frame])[0]
        if earlier is not None:
            known, _, revised = compare(earlier, state, times_of(frame))
            if revised.any():
                old, new = (
                    plain(one[np.searchsorted(times_of(one), known[revised])]) for one in (earlier, state)
                )
                new = new.drop("time").rename(lambda name: f"new_{name}")
                found.append(old.hstack(new).with_columns(file=pl.lit(file)))
    return pl.concat(found, how="diagonal") if found else None


def revision_file(station: str, year: int, replaced: pl.DataFrame, now: dt.datetime) -> tuple[str, bytes]:
    """The name and content of a new file of replaced readings.

    The name ends in `.pq`, since other programs would take a `.parquet` file for current readings.
    """
    content = io.BytesIO()
    stamped = replaced.with_columns(replaced_at=pl.lit(now, TIME), by=pl.lit(account(), pl.String))
    pl.concat([pl.DataFrame(schema=SCHEMA), stamped], how="diagonal").write_parquet(content)
    name = f"{station_folder(station)}/{now:{_FILE_TIME}}Z-{year}-{uuid.uuid4().hex[:6]}.pq"
    return name, content.getvalue()


def account() -> str | None:
    """The name of the account that is ingesting."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return None


def revised_stations(archive: Location) -> list[str]:
    return sorted({station_id(name.partition("/")[0]) for name in (archive / FOLDER).files()})


def revisions(archive: Location, station: str, since: dt.datetime | None = None) -> pl.DataFrame:
    """A station's replaced readings in the order of their replacement, with the columns of `SCHEMA`.

    `time`, the levels (metres) and `quality` are as they were, and `new_stage` and so on as they became.
    `file` brought the new ones, and `by` is the account that ingested it. Raises `DataError` if one of the
    files cannot be read.
    """
    folder, frames = archive / station_folder(station), []
    for name in sorted(folder.files()):
        if since and name < f"{since:{_FILE_TIME}}":
            continue
        try:
            frames.append(pl.read_parquet((folder / name).read_bytes(), columns=list(SCHEMA)))
        except (OSError, pl.exceptions.PolarsError) as problem:
            reason = str(problem).partition("\n")[0]
            raise DataError(
                f"{folder / name}: cannot read these revisions ({reason}); restore the file"
            ) from None
    return _without_repeats(frames)


def _without_repeats(frames: list[pl.DataFrame]) -> pl.DataFrame:
    """The revisions, without those that a killed ingest recorded and never made.

    Such a revision shows itself because the next one of that time starts from the same old reading.
    """
    numbered = (frame.with_columns(ingest=pl.lit(number)) for number, frame in enumerate(frames))
    empty = pl.DataFrame(schema={**SCHEMA, "ingest": pl.Int32()})
    rows = pl.concat(itertools.chain([empty], numbered))
    starts = rows.unique(["time", "ingest"], keep="first", maintain_order=True)
    same = pl.all_horizontal(pl.col(name).eq_missing(pl.col(name).shift(-1).over("time")) for name in _VALUES)
    repeated = starts.filter(same & pl.col("ingest").shift(-1).over("time").is_not_null())
    return rows.join(repeated, on=["time", "ingest"], how="anti", maintain_order="left").drop("ingest")
