"""The files under `<output>/compare/`.

Each is replaced in one step. The JSON file comes last and holds every table, so the report reads that alone.
"""

import contextlib
import datetime as dt
import io
import json
from collections.abc import Iterator
from typing import Any

from stageflow import __version__
from stageflow._compare.tables import SCHEMAS, Tables, frame
from stageflow._errors import ConfigError
from stageflow._results.schema import FORMAT
from stageflow._storage.location import Location
from stageflow._storage.locks import writing
from stageflow._storage.parquet.metadata import METADATA_KEY
from stageflow._time import iso

METHODS, CHANGES = "compare.json", "changes.json"


def folder_of(output: Location) -> Location:
    return output / "compare"


@contextlib.contextmanager
def saving(output: Location) -> Iterator[None]:
    """Hold the lock of the `compare` folder. It is not the run's lock, so a comparison never delays a run."""
    with writing(folder_of(output), wait=30):
        try:
            yield
        except OSError as problem:
            raise ConfigError(
                f"{folder_of(output)}: cannot write here ({problem}); free some space or mend the access"
            ) from None


def save(output: Location, name: str, tables: Tables, details: dict[str, Any]) -> None:
    folder = folder_of(output)
    made = {"format": FORMAT, "version": __version__, "made": iso(dt.datetime.now(dt.UTC))}
    for table, rows in tables.items():
        content = io.BytesIO()
        frame(table, rows).write_parquet(
            content, metadata={METADATA_KEY: json.dumps({**made, "table": table})}
        )
        (folder / f"{table}.parquet").write_bytes(content.getvalue())
    (folder / name).write_bytes(json.dumps({**made, **details, **tables}, allow_nan=False).encode() + b"\n")


def load(output: Location, name: str) -> dict[str, Any]:
    """The file's content, which is empty if it is absent or damaged. A later format raises `ConfigError`."""
    file = folder_of(output) / name
    try:
        content = dict(json.loads(file.read_bytes()))
        later = content["format"] > FORMAT
    except (OSError, ValueError, TypeError, KeyError):
        return {}
    if later:
        raise ConfigError(f"{file} was written by a later stageflow; upgrade, or remove it")
    for table in SCHEMAS.keys() & content.keys():  # an earlier format lacks some columns
        content[table] = [dict.fromkeys(SCHEMAS[table]) | one for one in content[table]]
    return content
