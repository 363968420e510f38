"""Finding and opening the result tables of an output folder."""

import io
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

from stageflow._errors import ConfigError, DataError
from stageflow._problems import suggestion
from stageflow._results.schema import TABLES, Column
from stageflow._storage.folder_names import folder_name, station_id
from stageflow._storage.location import Location, Stamp

if TYPE_CHECKING:
    import polars as pl

_OURS = re.compile(r"[^/]+/(from-\d{4}(\.\d+)?|daily|monthly|annual|balance)\.parquet")


def listed(
    output: Location, table: str, stations: Iterable[str] | None = None
) -> dict[str, dict[str, Stamp]]:
    """Each station's files in a table, by their names within the output folder, in order of time."""
    if table not in TABLES:
        raise ConfigError(f"there is no table {table!r}; {suggestion(table, TABLES)}")
    if stations is None:
        files = (output / table).files()
    else:
        folders = {folder_name(name) for name in ([stations] if isinstance(stations, str) else stations)}
        files = {
            f"{one}/{name}": stamp
            for one in folders
            for name, stamp in (output / table / one).files().items()
        }
    if hidden := next((name for name, stamp in files.items() if stamp.size < 0 and "/" not in name), None):
        raise PermissionError(f"cannot look into {output / table / hidden}")
    found: dict[str, dict[str, Stamp]] = defaultdict(dict)
    for name in sorted(filter(_OURS.fullmatch, files)):
        found[station_id(name.partition("/")[0])][f"{table}/{name}"] = files[name]
    return dict(sorted(found.items()))


def table_file(table: str, station: str, part: str | None = None) -> str:
    """A file's name within the output folder. Only `flow` comes in parts."""
    return f"{table}/{folder_name(station)}/{part or table}.parquet"


def result_files(output: Location, table: str, stations: Iterable[str] | None = None) -> list[Location]:
    """A table's files, by station and then in order of time."""
    try:
        return [output / name for names in listed(output, table, stations).values() for name in names]
    except OSError as problem:
        raise ConfigError(f"{output}: cannot list the results ({problem}); check the name") from None


def polars_schema(columns: Iterable[Column]) -> "pl.Schema":
    import polars as pl

    kinds: dict[str, pl.DataType] = {
        "text": pl.String(),
        "time": pl.Datetime("us", "UTC"),
        "date": pl.Date(),
        "float64": pl.Float64(),
        "float32": pl.Float32(),
        "uint32": pl.UInt32(),
        "boolean": pl.Boolean(),
    }
    return pl.Schema({column.name: kinds[column.kind] for column in columns})


def scan(output: Location, table: str, stations: Iterable[str] | None = None) -> "pl.LazyFrame":
    """A table, which is empty if no station has it. Raises `ConfigError` if no run has written here."""
    import polars as pl

    files = result_files(output, table, stations)
    if files and output.remote:
        return _scan_remote(output, files, table)
    if files:
        paths, schema = [file.path for file in files], polars_schema(TABLES[table])
        return pl.scan_parquet(
            paths, glob=False, hive_partitioning=False, schema=schema, missing_columns="insert"
        )
    if not (output / "runs").files() and not result_files(output, "flow"):
        raise ConfigError(f"{output} holds no results; run the pipeline first, or check the name")
    return pl.LazyFrame(schema=polars_schema(TABLES[table]))


def _scan_remote(output: Location, files: list[Location], table: str) -> "pl.LazyFrame":
    """Through the same client, and so the same credentials, as the run that wrote them."""
    import fsspec
    import polars as pl
    import pyarrow.dataset

    from stageflow._results.result_file import arrow_schema

    store, root = fsspec.core.url_to_fs(output.url, use_listings_cache=False)
    keys = [root + file.url.removeprefix(output.url) for file in files]
    return pl.scan_pyarrow_dataset(pyarrow.dataset.dataset(keys, arrow_schema(table), "parquet", store))


def read_frame(file: Location, table: str) -> "pl.DataFrame":
    """One result file, with the columns that `scan` gives."""
    import polars as pl

    try:
        frame = pl.read_parquet(io.BytesIO(file.read_bytes()))
        later = [one.name for one in TABLES[table] if one.since > 1 and one.name not in frame.columns]
        schema = polars_schema(TABLES[table])
        return frame.with_columns(pl.lit(None, schema[name]).alias(name) for name in later).select(*schema)
    except (OSError, pl.exceptions.PolarsError) as problem:
        reason = str(problem).partition("\n")[0]
        raise DataError(
            f"{file}: cannot read these results ({reason}). Run the pipeline with --force."
        ) from None
