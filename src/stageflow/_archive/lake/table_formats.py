"""Delta, Iceberg and Hudi tables. Delta is read through its log, and the other two are refused.

The folder of such a table keeps files that the table has replaced or deleted, so it cannot be read as plain
Parquet.
"""

import contextlib
import json
import os
import re
from typing import Any, NamedTuple
from urllib.parse import unquote

from stageflow._archive.lake.members import DeltaColumns, Id, Member
from stageflow._archive.listing import HUDI_FOLDER, Listing, archive_files, is_unfinished
from stageflow._archive.row_selection import folded, hive_partitions
from stageflow._errors import ConfigError
from stageflow._register.pipeline import Columns
from stageflow._storage.location import Location, Stamp

_DELTA_LOG = "_delta_log"
_ICEBERG = re.compile(r"(.*?/|)metadata/(?:[^/]*\.metadata\.json(?:\.gz)?|version-hint\.text)")
_HUDI = re.compile(rf"(.*?/|){re.escape(HUDI_FOLDER)}(?:/.*)?")
# Features of a Delta table that are dealt with here, or do not bear on the columns that are read.
_FEATURES = {
    *("columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"),
    *("typeWidening", "typeWidening-preview", "variantType", "variantType-preview"),
}
_PHYSICAL_NAME = "delta.columnMapping.physicalName"
_EXPORT = "Export its current rows as plain Parquet files or a Delta table, and give that as the archive."


def delta_tables(archive: Location, files: Listing) -> tuple[str, ...]:
    """The folder of each Delta table in the archive, as the start of its files' names."""
    starts = {
        f"/{name}/".partition(f"/{_DELTA_LOG}/")[0] for name in files if f"/{_DELTA_LOG}/" in f"/{name}/"
    }
    tables = (f"{start}/"[1:] for start in sorted(starts))
    return tuple(table for table in tables if not is_unfinished(table))


def refuse_other_formats(archive: Location, files: Listing, tables: tuple[str, ...]) -> None:
    """Raise `ConfigError` if the archive holds an Iceberg or Hudi table, or is a subfolder of any table."""
    for name in files:
        if "metadata/" in name or HUDI_FOLDER in name:
            for kind, pattern in (("Iceberg", _ICEBERG), ("Hudi", _HUDI)):
                if (found := pattern.fullmatch(name)) and not is_unfinished(found[1]):
                    raise _unreadable((archive / found[1]).url.rstrip("/"), kind)
    if not (archive.remote or tables) and os.path.isdir((archive / HUDI_FOLDER).url):  # noqa: PTH112
        raise _unreadable(archive.url, "Hudi")
    place = archive
    while re.search(r"[/\\](data|[^/\\]*=[^/\\]*)$", place.url):
        place = place.parent
        with contextlib.suppress(OSError):
            if "" not in tables and (place / _DELTA_LOG).files():
                raise ConfigError(f"{archive} is part of a Delta table; give the whole of it, {place}")
            if any(_ICEBERG.fullmatch(f"metadata/{name}") for name in (place / "metadata").files()):
                raise _unreadable(place.url, "Iceberg")
            if (place / HUDI_FOLDER).files():
                raise _unreadable(place.url, "Hudi")


def refuse_tables(folder: Location) -> None:
    """Raise `ConfigError` if the folder holds any table. `ingest` asks before it takes a whole folder."""
    files = archive_files(folder)
    if tables := delta_tables(folder, files):
        raise ConfigError(
            f"{(folder / tables[0]).url.rstrip('/')} is a Delta table, whose folder keeps rows that "
            "the table has replaced or deleted. Give it as a pipeline's archive, where only its live "
            "files are read."
        )
    refuse_other_formats(folder, files, ())


def _unreadable(table: str, kind: str) -> ConfigError:
    return ConfigError(
        f"{table} is an Apache {kind} table, which stageflow cannot read: its folder keeps rows that the "
        f"table has replaced or deleted. {_EXPORT}"
    )


class _Log(NamedTuple):
    columns: DeltaColumns
    paths: list[str]  # of the live files, percent-encoded
    partitions: dict[str, list[str | None]]  # by column: each file's value, as text
    whole_numbers: set[str]  # the partition columns that hold integers


def live_files(
    archive: Location, start: str, files: Listing, columns: Columns, station: Id | None
) -> dict[str, Member]:
    """The files of a Delta table's latest version, by name within the archive.

    `start` is the table's folder within the archive. `station` is set if that folder is one station's.
    """
    place = Location((archive / start).url.rstrip("/"))
    log, members = _read_log(place), {}
    key = next((name for name in log.partitions if folded(name) == folded(columns.station)), None)
    # Folders above the table may be partitions too, as in `parameter=stage/`. They add columns to it.
    declared = set(map(folded, log.columns.stored_as))
    outer = {name: value for name, value in hive_partitions(start).items() if folded(name) not in declared}
    for number, encoded in enumerate(log.paths):
        if re.match(r"/|\w+:/", path := unquote(encoded)):
            raise ConfigError(
                f"{place} is a Delta table with files outside its folder, such as {path}. {_EXPORT}"
            )
        name, partitions = start + path, {column: values[number] for column, values in log.partitions.items()}
        own = station if key is None else partitions[key] or None
        own = int(own) if own is not None and key in log.whole_numbers else own
        members[name] = Member(
            files.get(name) or _stamp(archive / name), own, outer | partitions, log.columns
        )
    return members


def _stamp(file: Location) -> Stamp:
    """The stamp of a live file that the listing lacks, because it is hidden, brand new or lost."""
    try:
        return file.stamp()
    except OSError:
        return Stamp(-1, "")


def _read_log(place: Location) -> _Log:
    """The table's latest version. Raises `ConfigError` if the table cannot be read rightly."""
    try:
        import deltalake
    except ImportError:
        raise ConfigError(
            f"{place} is a Delta table. To read it, install the extra: pip install 'stageflow[delta]'"
        ) from None
    import pyarrow as pa

    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    options = {"AWS_ENDPOINT_URL": endpoint} if place.remote and endpoint else {}
    if options and options["AWS_ENDPOINT_URL"].startswith("http://"):
        options["AWS_ALLOW_HTTP"] = "true"
    try:
        table = deltalake.DeltaTable(place.url, storage_options=options)
        features = set(table.protocol().reader_features or ())
        masked = "deletionVectors" in features and any(batch.num_rows for batch in table.deletion_vectors())
        actions = pa.table(table.get_add_actions(flatten=True))
        metadata, fields = table.metadata(), json.loads(table.schema().to_json())["fields"]
        columns = _columns(fields, metadata.configuration.get("delta.columnMapping.mode", "none"))
        # Depending on its version, deltalake heads a partition with the logical or the physical name.
        physical = {one["name"]: one["metadata"].get(_PHYSICAL_NAME) for one in fields}
        headings = {name: f"partition.{name}" for name in metadata.partition_columns}
        if not set(headings.values()) <= set(actions.column_names):
            headings = {name: f"partition.{physical[name]}" for name in headings}
        headings = headings if actions.num_rows else {}
        partitions = {
            name: actions[heading].cast(pa.string()).to_pylist() for name, heading in headings.items()
        }
        whole_numbers = {
            name for name, heading in headings.items() if pa.types.is_integer(actions[heading].type)
        }
    except Exception as problem:  # deltalake passes on the errors of several libraries
        reason = str(problem).strip().partition("\n")[0]
        raise ConfigError(
            f"{place}: cannot read the log of this Delta table ({reason}). "
            "Check its access, or upgrade deltalake."
        ) from None
    if masked:
        raise ConfigError(
            f"{place} is a Delta table with deletion vectors, which stageflow cannot apply. "
            "Write them into its files, as with REORG TABLE ... APPLY (PURGE), and run again."
        )
    if unknown := sorted(features - _FEATURES):
        raise ConfigError(f"{place} is a Delta table that needs {', '.join(unknown)} to be read. {_EXPORT}")
    return _Log(columns, actions["path"].to_pylist() if actions.num_rows else [], partitions, whole_numbers)


def _columns(fields: list[dict[str, Any]], mode: str) -> DeltaColumns:
    """The protocol's column mapping: the `mode` says whether files have a column by id, or by which name."""
    key = {"name": _PHYSICAL_NAME, "id": "delta.columnMapping.id"}.get(mode.lower())
    stored_as = {one["name"]: one["metadata"][key] if key else one["name"] for one in fields}
    # Spark writes a `timestamp` as INT96, which has no zone of its own.
    return DeltaColumns(stored_as, tuple(one["name"] for one in fields if one["type"] == "timestamp"))
