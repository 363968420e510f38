"""How far each station's results are approved, as the output folder has it."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from stageflow._errors import DataError
from stageflow._storage.folder_names import folder_name, station_id
from stageflow._storage.location import Location

if TYPE_CHECKING:
    import polars as pl

Frame = TypeVar("Frame", "pl.DataFrame", "pl.LazyFrame")
APPROVED = "approved"  # the folder, and the column
_LIMITS = f"{APPROVED}/limits"


@dataclass(frozen=True)
class Extent:
    """A station's approved records end at `until`. Its days, months and years are those that end by then."""

    until: int
    ends: dict[str, int]  # by table: the first date that is not approved, in days since 1970
    number: int  # of the station's latest approval or reopening that the output has taken in
    values: str  # the folder of the copies that hold the approved values
    files: int = 0  # how many it holds


def copies_folder(output: Location, station: str) -> Location:
    return output / APPROVED / "values" / folder_name(station)


def extent_file(output: Location, station: str) -> Location:
    return output / _LIMITS / f"{folder_name(station)}.json"


def write_extent(output: Location, station: str, limit: Extent) -> None:
    extent_file(output, station).write_bytes(json.dumps(vars(limit)).encode() + b"\n", durable=True)


def read_extents(output: Location, stations: Iterable[str] | None = None) -> dict[str, Extent]:
    folder, wanted = output / _LIMITS, None if stations is None else set(stations)
    names = {
        station_id(name.removesuffix(".json")): name for name in folder.files() if name.endswith(".json")
    }
    names = {station: name for station, name in names.items() if wanted is None or station in wanted}
    limits = {}
    for (station, name), content in zip(names.items(), folder.read_many([*names.values()]), strict=True):
        try:
            limits[station] = Extent(**json.loads(content))
        except (ValueError, TypeError):
            raise DataError(f"{folder / name}: is damaged; remove it, and run the pipeline") from None
    return limits


def with_approval(frame: Frame, table: str, limits: Mapping[str, Extent]) -> Frame:
    """With a last column that is true for approved rows. A balance is never approved."""
    import polars as pl

    key = {"flow": "time", "daily": "date", "balance": "date"}.get(table, "start")
    ends = {name: one.until if table == "flow" else one.ends.get(table) for name, one in limits.items()}
    end = pl.col("station").replace_strict(ends, default=None, return_dtype=pl.Int64)
    return frame.with_columns((pl.col(key).to_physical() < end).fill_null(False).alias(APPROVED))
