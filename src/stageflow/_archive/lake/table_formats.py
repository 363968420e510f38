"""Table formats, whose folders hold files that are no longer part of the table."""

import contextlib
import json
import os
import re
from typing import Any
from urllib.parse import unquote

from stageflow._archive.lake.members import Id, Member
from stageflow._archive.listing import HUDI_FOLDER, Listing, archive_files, is_unfinished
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
_EXPORT = "Export its current rows as plain Parquet files or a Delta table, and give that as the archive."


def delta_tables(archive: Location, files: Listing) -> tuple[str, ...]:
    """The folder of each Delta table in the archive, as the start of its files' names."""
    starts = {
        f"/{name}/".partition(f"/{_DELTA_LOG}/")[0] for name in files if f"/{_DELTA_LOG}/" in f"/{name}/"
    }
    tables = (f"{start}/"[1:] for start in sorted(starts))
    return tuple(table for table in tables if not is_unfinished(table))


def refuse_other_formats(archive: Location, files: Listing, tables: tuple[str, ...]) -> None:
    """Iceberg, Hudi, and a part of any table without the log that says which of its files are live."""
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
    """For a reader that would take every file in a folder."""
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


def live_files(
    archive: Location, start: str, files: Listing, columns: Columns, station: Id | None
) -> dict[str, Member]:
    """The files of a Delta table's latest version, by name within the archive."""
    place = Location((archive / start).url.rstrip("/"))
    actions, fields = _read_log(place)
    named = {field["name"].strip().casefold(): field for field in fields}
    stored_as = {
        field["name"]: physical
        for field in fields
        if (physical := field["metadata"].get("delta.columnMapping.physicalName"))
    }
    # Spark writes such times as INT96, which has no zone of its own.
    in_utc = named.get(columns.time.casefold(), {}).get("type") == "timestamp"
    key = named.get(columns.station.casefold(), {}).get("name", "")
    members = {}
    for action in actions:
        if re.match(r"/|\w+:/", path := unquote(action["path"])):
            raise ConfigError(
                f"{place} is a Delta table with files outside its folder, such as {path}. {_EXPORT}"
            )
        name = start + path
        own = action.get(f"partition.{key}", action.get(f"partition.{stored_as.get(key)}", station))
        stamp = files.get(name) or _stamp(archive / name)
        members[name] = Member(
            stamp,
            own if isinstance(own, Id | None) else str(own),
            action["modification_time"],
            in_utc,
            stored_as,
        )
    return members


def _stamp(file: Location) -> Stamp:
    """Of a file that was not listed: it is hidden, was added just now, or is lost."""
    try:
        return file.stamp()
    except OSError:
        return Stamp(-1, "")


def _read_log(place: Location) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The actions that added the live files, and the table's columns."""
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
        fields = json.loads(table.schema().to_json())["fields"]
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
    wanted = [
        name for name in actions.column_names if name.startswith(("path", "modification_time", "partition."))
    ]
    return actions.select(wanted).to_pylist(), fields
