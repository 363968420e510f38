"""Finding and opening the result tables of an output folder."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from stageflow._errors import ConfigError
from stageflow._location import Location
from stageflow._problems import suggestion
from stageflow._store.names import folder_name, station_id
from stageflow._store.schema import TABLES

if TYPE_CHECKING:
    import polars as pl

STATE = ".stageflow"


def _names(output: Location, table: str, stations: Iterable[str] | None) -> list[str]:
    if table not in TABLES:
        raise ConfigError(f"there is no table {table!r}; {suggestion(table, TABLES)}")
    try:
        if stations is None:
            names = list((output / table).files())
        else:
            folders = {folder_name(name) for name in ([stations] if isinstance(stations, str) else stations)}
            names = [f"{folder}/{name}" for folder in folders for name in (output / table / folder).files()]
    except OSError as problem:
        raise ConfigError(f"{output}: cannot list the results ({problem}); check the name") from None
    found = [name for name in names if name.endswith(".parquet") and name.count("/") == 1]
    return sorted(found, key=lambda name: (station_id(name.partition("/")[0]), name))


def result_files(output: Location, table: str, stations: Iterable[str] | None = None) -> list[Location]:
    """A table's files, by station and then in order of time."""
    return [output / table / name for name in _names(output, table, stations)]


def result_stations(output: Location, table: str = "flow") -> list[str]:
    """The stations that have results."""
    return list(dict.fromkeys(station_id(name.partition("/")[0]) for name in _names(output, table, None)))


def scan(output: Location, table: str, stations: Iterable[str] | None = None) -> "pl.LazyFrame":
    """A table, which is empty if no station has it. Raises `ConfigError` if no run has written here."""
    import polars as pl

    from stageflow._store.tables import arrow_schema

    files = result_files(output, table, stations)
    if files and output.remote:
        return _scan_remote(output, files, table)
    if files:
        return pl.scan_parquet([file.path for file in files], glob=False, hive_partitioning=False)
    if not (output / "runs").files() and not result_files(output, "flow"):
        raise ConfigError(f"{output} holds no results; run the pipeline first, or check the name")
    return pl.DataFrame(arrow_schema(table).empty_table()).lazy()


def _scan_remote(output: Location, files: list[Location], table: str) -> "pl.LazyFrame":
    """Through the same client, and so the same credentials, as the run that wrote them."""
    import fsspec
    import polars as pl
    import pyarrow.dataset

    from stageflow._store.tables import arrow_schema

    store, root = fsspec.core.url_to_fs(output.url, use_listings_cache=False)
    keys = [root + file.url.removeprefix(output.url) for file in files]
    return pl.scan_pyarrow_dataset(pyarrow.dataset.dataset(keys, arrow_schema(table), "parquet", store))
