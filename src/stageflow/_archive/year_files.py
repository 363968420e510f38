"""The files that ingesting writes, one for each station and year, and their place among users' own files."""

import contextlib
import datetime as dt
import functools
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from stageflow._errors import DataError
from stageflow._readers.incoming import COLUMNS
from stageflow._storage.folder_names import folder_name
from stageflow._storage.location import Location
from stageflow._time import DAY, micros

MARK = {"format": 1, "table": "archive", "units": "m", "timezone": "UTC"}
_METADATA = {"stageflow": json.dumps(MARK, separators=(",", ":"))}


def year_content(frame: pl.DataFrame) -> bytes:
    """The bytes of a year's file. Its footer says that ingesting wrote it, in metres and UTC."""
    table = frame.to_arrow(compat_level=pl.CompatLevel.oldest())
    content = pa.BufferOutputStream()
    pq.write_table(
        table.replace_schema_metadata(_METADATA),
        content,
        compression="lz4",
        use_dictionary=frame.columns[1:],
        column_encoding={"time": "DELTA_BINARY_PACKED"},
        write_statistics=["time"],
        write_page_checksum=True,
    )
    return bytes(content.getvalue())


SECOND_GAUGE = "-second"
# Where two files have the same time, the later name wins. Beside a user's files, a year's name starts with
# this, so that the ingested reading wins.
LATE = "zz-ingested-"

_YEAR_FILE = re.compile(rf"(?:{LATE})?\d{{4}}(?:{SECOND_GAUGE})?\.parquet")


@dataclass
class StationFiles:
    """One station's files, for a merge. `names` are relative to the archive."""

    archive: Location
    station: str
    names: list[str]
    _marked: dict[str, bool] = field(default_factory=dict)

    @functools.cached_property
    def folder(self) -> str:
        return f"station={folder_name(self.station)}"

    def name(self, year: int, *, late: bool, second: bool = False) -> str:
        return f"{self.folder}/{LATE if late else ''}{year}{SECOND_GAUGE if second else ''}.parquet"

    def read(self, name: str) -> pl.DataFrame | None:
        """The records of a file that ingesting wrote; None if there is no such file, or it is a user's."""
        if name not in self.names:
            return None
        content = (self.archive / name).read_bytes()
        try:
            file = pq.ParquetFile(pa.BufferReader(content), pre_buffer=False, page_checksum_verification=True)
            self._marked[name] = _has_mark(file)
            if not self._marked[name]:
                return None
            frame = pl.DataFrame(file.read(use_threads=False))
        except (pa.ArrowException, OSError) as problem:
            raise self._damaged(name, str(problem)) from None
        # Some tools keep the metadata of a file that they rewrite.
        if "time" not in frame.columns or any(COLUMNS.get(it) != kind for it, kind in frame.schema.items()):
            raise self._damaged(name, "another program has changed its columns")
        if frame["time"].null_count():
            raise self._damaged(name, "a row has no time")
        return frame

    def stage_files_by_year(self) -> dict[int, str]:
        """The station's files of stage that are named for a year."""
        found = (re.search(r"[/-](\d{4})\.parquet$", name) for name in sorted(self.names))
        return {int(match[1]): match.string for match in found if match}

    def stage_in(self, name: str) -> list[pl.DataFrame]:
        """The `time` and `stage` of any of the station's files. Empty unless it has both, and a time zone."""
        with contextlib.suppress(pa.ArrowException, OSError, ValueError, KeyError):
            with (self.archive / name).open() as file:
                table = pq.ParquetFile(file).read(["time", "stage"], use_threads=False)
            if getattr(table["time"].type, "tz", None):
                kinds = pa.schema({"time": pa.timestamp("us", "UTC"), "stage": pa.float64()})
                return [pl.DataFrame(table.cast(kinds)).drop_nulls("time")]
        return []

    def require_listed(self) -> None:
        """Refuse a folder that could not be listed, or a year in it would pass for new and be overwritten."""
        if self.folder in self.names:
            raise DataError(
                f"{self.archive / self.folder} cannot be listed. Mend its link or its permissions."
            )

    def require_free(self, names: Iterable[str]) -> None:
        """Refuse to replace a user's own file that happens to have one of these names."""
        for name in names:
            if name in self.names and not self._is_marked(name):
                raise DataError(
                    f"{self.archive / name} was not written by ingest, which needs that name "
                    "for a file of its own. Rename it."
                )

    def users_files(self, start: str) -> list[str]:
        """The files that ingesting did not write, from the name `start` on."""
        return sorted(name for name in self.names if name >= start and not self._is_marked(name))

    def may_hold(self, name: str, first: int, last: int) -> bool:
        """Whether a user's file may have times in this span. Its time column and zone are not known."""
        try:
            with (self.archive / name).open() as file:
                footer = pq.read_metadata(file)
            clocks = [it for it in footer.schema.to_arrow_schema() if pa.types.is_timestamp(it.type)]
            if len(clocks) != 1:
                return True
            at, slack = footer.schema.names.index(clocks[0].name), 0 if clocks[0].type.tz else DAY
            spans = [footer.row_group(group).column(at).statistics for group in range(footer.num_row_groups)]
            return any(
                not (span and span.has_min_max)
                or (_instant(span.min) - slack <= last and first <= _instant(span.max) + slack)
                for span in spans
            )
        except (pa.ArrowException, OSError, ValueError):
            return True

    def claim_folder(self) -> None:
        """Make the station's folder. Refuse if it belongs to an id that differs only in letter case."""
        folder = self.archive / self.folder
        if folder.remote or any(name.startswith(f"{self.folder}/") for name in self.names):
            return
        try:
            folder.path.mkdir()
        except FileExistsError:
            if all(it.name != folder.path.name for it in folder.path.parent.iterdir()):
                raise DataError(
                    f"{folder} belongs to a station whose id differs only in letter case, which this disk "
                    "ignores. Give the station another id."
                ) from None

    def _is_marked(self, name: str) -> bool:
        if name not in self._marked:
            folder, _, base = name.partition("/")
            if folder != self.folder or not _YEAR_FILE.fullmatch(base):
                return False
            try:
                with (self.archive / name).open() as file:
                    self._marked[name] = _has_mark(pq.ParquetFile(file))
            except (pa.ArrowException, OSError):
                return True  # a run reports the damage, which need not stop a merge into another year
        return self._marked[name]

    def _damaged(self, name: str, cause: str) -> DataError:
        return DataError(
            f"{self.archive / name} cannot be merged into ({cause}), and was left as it is. "
            "Restore it, or move it away and ingest that year again."
        )


def _has_mark(file: Any) -> bool:
    try:
        return bool(json.loads((file.metadata.metadata or {}).get(b"stageflow", "null")) == MARK)
    except ValueError:
        return False


def _instant(time: Any) -> int:
    return micros(time if time.tzinfo else time.replace(tzinfo=dt.UTC))
