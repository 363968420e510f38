"""The copies of result files that hold a station's approved values. No run writes over them."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from stageflow._errors import DataError
from stageflow._results.result_file import content_description, read_columns
from stageflow._results.schema import TABLES
from stageflow._series.readings import Labels
from stageflow._series.totals import Columns
from stageflow._storage.location import Location

_CONTENTS = "contents.json"


class ApprovedCopies:
    """Files by their plain names, such as `from-2015.parquet`. A file may go on past what is approved."""

    def __init__(self, folder: Location, files: dict[str, dict[str, Any]]) -> None:
        self.folder, self.files = (
            folder,
            files,
        )  # the `sha256` of each, and the `first` and `last` time of flows

    @classmethod
    def open(cls, folder: Location) -> "ApprovedCopies | None":
        """None if any is missing."""
        try:
            files = json.loads((folder / _CONTENTS).read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        return cls(folder, files) if files.keys() <= folder.files().keys() else None

    @classmethod
    def make(cls, folder: Location, contents: Iterator[tuple[str, bytes]]) -> "ApprovedCopies":
        """The list of contents is written last, once the disk has all that it names."""
        files: dict[str, dict[str, Any]] = {}
        (folder / _CONTENTS).remove()
        for name, content in contents:
            files[name] = {"sha256": hashlib.sha256(content).hexdigest()}
            if name.startswith("from-"):
                first, last = read_columns(content, "flow", ["time"])["time"][[0, -1]].tolist()
                files[name] |= {"first": first, "last": last}
            (folder / name).write_bytes(content)
        folder.sync(files)
        (folder / _CONTENTS).write_bytes(json.dumps(files).encode(), durable=True)
        return cls(folder, files)

    def content(self, name: str) -> bytes:
        content = (self.folder / name).read_bytes()
        if hashlib.sha256(content).hexdigest() != self.files[name]["sha256"]:
            raise DataError(
                f"{self.folder / name}: this copy of approved values is damaged. Restore it; or remove it, "
                "and a run copies the results again if they are still as approved"
            )
        return content

    def flow_files(self, first: int, last: int) -> list[str]:
        spans = {name: one for name, one in self.files.items() if "first" in one}
        return [name for name, one in spans.items() if one["first"] <= last and one["last"] >= first]

    def flows(self, first: int, last: int) -> tuple[Columns, list[str]]:
        """The records of those times, with `quality` as indexes into the texts that are returned too."""
        labels, pieces = Labels(), [_no_rows("flow") | {"quality": np.empty(0, np.int32)}]
        for content in map(self.content, self.flow_files(first, last)):
            columns = read_columns(content, "flow")
            quality = pl.read_parquet(content, columns=["quality"])["quality"].rle().struct.unnest()
            columns["quality"] = np.repeat(
                np.array(labels.codes_of(quality["value"]), np.int32), quality["len"]
            )
            rows = slice(*columns["time"].searchsorted([first, last + 1]))
            pieces.append({name: values[rows] for name, values in columns.items()})
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}, labels.texts()

    def table(self, table: str, end: int) -> Columns:
        """The days, months or years that start before the date `end`."""
        name = f"{table}.parquet"
        columns = read_columns(self.content(name), table) if name in self.files else _no_rows(table)
        rows = columns[TABLES[table][1].name] < end
        return {name: values[rows] for name, values in columns.items()}

    def provenance(self, name: str) -> dict[str, Any]:
        return content_description(self.content(name))


def _no_rows(table: str) -> Columns:
    kinds = {"time": np.int64, "date": np.int32}
    return {
        one.name: np.empty(0, kinds.get(one.kind, one.kind)) for one in TABLES[table] if one.kind != "text"
    }


def value_digests(
    contents: Iterator[tuple[str, bytes]], until: int, ends: Mapping[str, int], edge_days: Collection[str]
) -> dict[str, dict[str, str]]:
    """For each calendar year, SHA-256 of the approved `discharges` and daily means, and of `all` columns.

    Values count to single precision, which another processor reproduces. The flows come first, in order.
    """
    hashes: dict[str, dict[str, Any]] = defaultdict(
        lambda: {"discharges": hashlib.sha256(), "all": hashlib.sha256()}
    )
    for name, content in contents:
        if not (name.startswith("from-") or name == "daily.parquet"):
            continue
        daily = name == "daily.parquet"
        columns = read_columns(content, "daily" if daily else "flow")
        key, value = ("date", "mean") if daily else ("time", "discharge")
        when = columns[key].astype("datetime64[D]" if daily else "datetime64[us]")
        approved = columns[key] < (ends["daily"] if daily else until)
        settled = ~np.isin(when, np.array([*edge_days] if daily else [], when.dtype))
        years = when.astype("datetime64[Y]")
        for year in np.unique(years[approved]):
            rows, own = approved & (years == year), hashes[str(year)]
            own["discharges"].update(
                _row_by_row(columns, [key, value], rows & settled & ~np.isnan(columns[value]))
            )
            own["all"].update(_row_by_row(columns, [*columns], rows))
    return {
        year: {kind: one.hexdigest() for kind, one in own.items()} for year, own in sorted(hashes.items())
    }


def _row_by_row(columns: Columns, names: list[str], rows: np.ndarray) -> bytes:
    """So that the digest does not depend on how the rows are cut into files."""
    kinds = [(name, "<f4" if columns[name].dtype.kind == "f" else "<i8") for name in names]
    packed = np.empty(np.count_nonzero(rows), kinds)
    for name in names:
        packed[name] = columns[name][rows]
    return packed.tobytes()
