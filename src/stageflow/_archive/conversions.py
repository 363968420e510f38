"""The record of how ingested readings were made from pressures or distances, which `history` shows.

Each merge that stores such readings adds one small JSON file, in the archive's hidden folder.
"""

import datetime as dt
import json
import uuid
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from stageflow._archive.replaced_readings import account
from stageflow._errors import DataError
from stageflow._readers.incoming import GAUGES, ConversionNote, stacked
from stageflow._storage.folder_names import folder_name, station_id
from stageflow._storage.location import Location
from stageflow._time import iso

_FOLDER = ".stageflow/conversions"


def conversions_folder(station: str) -> str:
    return f"{_FOLDER}/{folder_name(station)}"


def conversion_file(
    station: str, converted: Iterable[tuple[str, ConversionNote, list[pl.DataFrame]]], now: dt.datetime
) -> tuple[str, bytes] | None:
    """The name and content of a new record, from each file's name, conversion and rows.

    None if none of the rows has a reading.
    """
    entries = []
    for file, (kind, method), frames in converted:
        rows = stacked(frames)
        times = rows.filter(pl.col(next(name for name in GAUGES if name in rows.columns)).is_finite())["time"]
        if len(times := times.unique().sort()):
            span = {"from": iso(times[0]), "until": iso(times[-1]), "readings": len(times)}
            entries.append(
                {"kind": kind, "method": method, "file": file, **span, "made": iso(now), "by": account()}
            )
    name = f"{conversions_folder(station)}/{now:%Y%m%dT%H%M%S.%f}Z-{uuid.uuid4().hex[:6]}.json"
    return (name, json.dumps(entries, indent=1).encode()) if entries else None


def converted_stations(archive: Location) -> set[str]:
    return {station_id(name.partition("/")[0]) for name in (archive / _FOLDER).files()}


def conversions(archive: Location, station: str) -> Iterator[dict[str, Any]]:
    """A station's conversions, as rows of `history`. Raises `DataError` if a record cannot be read."""
    folder = archive / conversions_folder(station)
    for name in sorted(folder.files()):
        try:
            for entry in json.loads((folder / name).read_bytes()):
                times = {key: dt.datetime.fromisoformat(entry[key]) for key in ("from", "until", "made")}
                detail = f"{entry['readings']:,} readings from {entry['file']}, {entry['method']}"
                yield {"kind": entry["kind"], **times, "detail": detail, "by": entry["by"]}
        except (OSError, ValueError, TypeError, KeyError) as problem:
            raise DataError(
                f"{folder / name}: cannot read this record ({problem}); restore the file"
            ) from None
