"""What a Parquet file of the archive holds, as its footer and the pipeline's settings say."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stageflow._arrays import Floats
from stageflow._errors import DataError
from stageflow._levels import in_metres
from stageflow._register.pipeline import Archive, Columns
from stageflow._series.readings import SECOND_GAUGES
from stageflow._storage.parquet.metadata import description
from stageflow._units import METRES_PER

LEVELS = ("stage", *SECOND_GAUGES)
EARLIEST, LATEST = (int(np.datetime64(year, "us").astype(np.int64)) for year in ("0100", "9900"))
_INGESTED_FORMAT = 1


class Unreadable(DataError):
    """What is wrong with a file, to be said after its name."""


@dataclass(frozen=True)
class FileColumns:
    schema: pa.Schema
    names: dict[str, str]  # the file's name for each column that it has
    settings: Archive
    ingested: bool

    @classmethod
    def of(cls, footer: pq.FileMetaData, settings: Archive) -> "FileColumns":
        """What `ingest` recorded in a file overrides the pipeline."""
        recorded, schema = description(footer), footer.schema.to_arrow_schema()
        if recorded.get("table", "archive") != "archive":
            raise Unreadable("holds results, not readings; move it out of the archive")
        if recorded.get("format", _INGESTED_FORMAT) != _INGESTED_FORMAT:
            raise Unreadable("was written by a later stageflow; upgrade")
        settings = as_ingested(settings) if recorded else settings
        return cls(schema, column_names(schema, settings.columns), settings, bool(recorded))

    def kind(self, role: str) -> pa.DataType:
        return self.schema.field(self.names[role]).type

    def metres(self, readings: Floats) -> Floats:
        return in_metres(readings, self.settings.units, self.settings.missing)


def as_ingested(settings: Archive) -> Archive:
    """The settings for a file that ingesting wrote, which is in metres and UTC whatever the pipeline says."""
    codes = settings.missing and tuple(code * METRES_PER[settings.units] for code in settings.missing)
    return settings.model_copy(
        update={"units": "m", "timezone": "UTC", "columns": Columns(), "missing": codes}
    )


def is_level(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def is_of_station(value: object, names: tuple[str, ...]) -> bool:
    """Whether a `station` column's value is the id or the name. A number has lost its leading zeros."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    spellings = {text.strip().casefold(), text.strip().removesuffix(".0").lstrip("0")}
    return any({name.casefold(), name.lstrip("0")} & spellings for name in names)


def column_names(schema: pa.Schema, wanted: Columns) -> dict[str, str]:
    names = {}
    for role, name in wanted:
        found = [own for own in schema.names if own == name]
        found = found or [own for own in schema.names if own.strip().casefold() == name.casefold()]
        if len(found) > 1:
            raise Unreadable(f"has {len(found)} columns named {name!r}; keep one")
        if found and pa.types.is_nested(kind := schema.field(found[0]).type):
            raise Unreadable(f"its column {name!r} holds {kind}; give it one value in each row")
        if found:
            names[role] = found[0]
    # A second gauge may have files of its own, but one with other numbers probably misnames its stage.
    strange = [field for field in schema if field.name not in names.values() and is_level(field.type)]
    second_only = names.keys() & set(SECOND_GAUGES) and not strange
    for role in ("time",) if second_only else ("time", "stage"):
        if role not in names:
            raise Unreadable(
                f"has no column {getattr(wanted, role)!r}, only {', '.join(map(repr, schema.names))}; "
                f'name it under [archive] with columns = {{ {role} = "..." }}'
            )
    return names
