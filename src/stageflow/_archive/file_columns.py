"""Which column of an archive's Parquet file plays which role, from its footer, partitions and the pipeline.

A *role* is a key of `Columns`, such as "stage", or the `Purpose.role_for` a column that selects rows or is
checked. A role is played either by a column in the file, or by a partition that has one value for all rows.
"""

import datetime as dt
import json
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stageflow._archive.lake.members import DeltaColumns
from stageflow._archive.row_selection import Partitions, Purpose, apparent_purpose, folded, purpose_of
from stageflow._arrays import Floats, Integers
from stageflow._errors import DataError
from stageflow._levels import in_metres, is_calm
from stageflow._register.pipeline import NO_COLUMN, Archive, Columns
from stageflow._series.readings import SECOND_GAUGES
from stageflow._storage.parquet.metadata import description
from stageflow._units import METRES_PER

LEVELS = ("stage", *SECOND_GAUGES)
EARLIEST, LATEST = (int(np.datetime64(year, "us").astype(np.int64)) for year in ("0100", "9900"))
COPY_KEY = "stageflow.copy"  # in the footer of each file in the copy of a lake
_INGESTED_FORMAT = 1

Constant = str | float | dt.datetime | None


class Unreadable(DataError):
    """What is wrong with a file. The message is worded to follow the file's name."""


class CopyFooter(NamedTuple):
    """What a file in the copy of a lake records of itself. Its columns are named for their roles."""

    origins: dict[str, int]  # the lake's files that its rows came from, in order, and how many from each
    unordered: bool  # whether they are files of a Delta table
    checksum: str

    @classmethod
    def of(cls, footer: pq.FileMetaData) -> "CopyFooter | None":
        """None for any other file."""
        if (text := (footer.metadata or {}).get(COPY_KEY.encode())) is None:
            return None
        try:
            return cls(*json.loads(text))
        except (ValueError, TypeError):
            raise Unreadable("is damaged; remove it, and the next run copies it from the lake") from None

    def ends(self) -> Integers:
        """The row at which each of the lake's files ends."""
        return np.cumsum(list(self.origins.values()))


@dataclass(frozen=True)
class FileColumns:
    """How to decode one file. Files with equal `FileColumns` can be decoded together."""

    schema: pa.Schema
    names: dict[str, str]  # by role: the name of the column in the file
    settings: Archive
    ingested: bool  # whether `ingest` wrote the file
    constants: dict[str, Constant] = field(default_factory=dict)  # by role: the value of the partition
    in_utc: frozenset[str] = frozenset()  # the roles whose times are UTC even if the file gives no zone
    is_copy: bool = False  # whether the file is part of the copy of a lake
    unordered: bool = False  # whether its rows came from a Delta table, so that their order means nothing

    @classmethod
    def of(
        cls,
        footer: pq.FileMetaData,
        settings: Archive,
        partitions: Partitions,
        table: DeltaColumns | None = None,
    ) -> "FileColumns":
        """What `ingest` recorded in a file overrides the pipeline. Raises `Unreadable`."""
        recorded, schema = description(footer), footer.schema.to_arrow_schema()
        if recorded.get("table", "archive") != "archive":
            raise Unreadable("holds results, not readings; move it out of the archive")
        if recorded.get("format", _INGESTED_FORMAT) != _INGESTED_FORMAT:
            raise Unreadable("was written by a later stageflow; upgrade")
        ingested = bool(recorded)
        settings = as_ingested(settings) if ingested else settings
        if copy := CopyFooter.of(footer):
            names = {name: name for name in schema.names}
            return cls(schema, names, settings, ingested, is_copy=True, unordered=copy.unordered)

        if table:
            stored = _stored_by_delta(schema, table, partitions)
            partitions = {name: None for name in table.stored_as if name not in stored} | dict(partitions)
            fields = [schema.field(own).with_name(name) for name, own in stored.items()]
        else:
            stored, fields, own = {}, list(schema), set(map(folded, schema.names))
            partitions = {name: one for name, one in partitions.items() if folded(name) not in own}
        roles = _roles([*fields, *(pa.field(name, pa.string()) for name in partitions)], settings)
        names = {role: stored.get(name, name) for role, name in roles.items() if name not in partitions}
        constants = {
            role: _constant(role, name, partitions[name])
            for role, name in roles.items()
            if name in partitions
        }
        in_utc = frozenset(role for role, name in roles.items() if table and name in table.in_utc)
        return cls(schema, names, settings, ingested, constants, in_utc, unordered=table is not None)

    @property
    def roles(self) -> list[str]:
        return [*self.names, *self.constants]

    @property
    def is_zoned(self) -> bool:
        """Whether the times are instants. If not, they are wall-clock times in the pipeline's `timezone`."""
        if "time" in self.constants:
            return "time" in self.in_utc or getattr(self.constants["time"], "tzinfo", None) is not None
        return "time" in self.in_utc or bool(getattr(self.kind("time"), "tz", None))

    def kind(self, role: str) -> pa.DataType:
        return self.schema.field(self.names[role]).type

    def metres(self, readings: Floats, time: Integers, units: str | None = None) -> Floats:
        """The readings in metres, with NaN for each code that stands for no reading."""
        units, codes = units or self.settings.units, self.settings.missing
        if not self.unordered or codes is not None or is_calm(readings, units):
            return in_metres(readings, units, codes)
        # A common code is judged by the rows beside it, and only the times say which those are.
        order, levels = np.lexsort((readings, time)), np.empty(readings.size)
        levels[order] = in_metres(readings[order], units)
        return levels


def as_ingested(settings: Archive) -> Archive:
    """The settings for a file that `ingest` wrote: stage in metres and UTC, whatever the pipeline says."""
    codes = settings.missing and tuple(code * METRES_PER[settings.units] for code in settings.missing)
    return settings.model_copy(
        update={"units": "m", "timezone": "UTC", "columns": Columns(), "missing": codes, "where": {}}
    )


def is_level(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def is_text_or_integer(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return bool(pa.types.is_integer(kind)) or kind in (pa.string(), pa.large_string(), pa.string_view())


def is_of_station(value: object, names: tuple[str, ...]) -> bool:
    """Whether a `station` column's value is one of the `names`. A number has lost its leading zeros."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    spellings = {text.strip().casefold(), text.strip().removesuffix(".0").lstrip("0")}
    return any({name.casefold(), name.lstrip("0")} & spellings for name in names)


def _stored_by_delta(schema: pa.Schema, table: DeltaColumns, partitions: Partitions) -> dict[str, str]:
    """The file's own name for each of the table's columns that it holds. The others are null in its rows."""
    own: dict[str | int, str] = {folded(name): name for name in schema.names}
    ids = {(one.metadata or {}).get(b"PARQUET:field_id"): one.name for one in schema}
    own |= {int(number): name for number, name in ids.items() if number is not None}
    if ids.keys() == {None} and any(isinstance(key, int) for key in table.stored_as.values()):
        raise Unreadable("has no field ids, by which its Delta table finds its columns; write it again")
    keys = {name: folded(key) if isinstance(key, str) else key for name, key in table.stored_as.items()}
    return {name: own[key] for name, key in keys.items() if key in own and name not in partitions}


def _roles(fields: list[pa.Field], settings: Archive) -> dict[str, str]:
    """By role, the name of the field that plays it. Raises `Unreadable` if a necessary one is absent."""
    wanted = {role: name for role, name in settings.columns if name is not None}
    wanted |= {Purpose.WHERE.role_for(name): name for name in settings.where}
    names = {role: found for role, name in wanted.items() if (found := _field_named(fields, name))}
    # A second gauge may have files of its own, but a file with other levels too probably misnames its stage.
    other_levels = [one for one in fields if one.name not in names.values() and is_level(one.type)]
    second_only = names.keys() & set(SECOND_GAUGES) and not other_levels
    present = ", ".join(repr(one.name) for one in fields)
    for role in ("time",) if second_only else ("time", "stage"):
        if role not in names:
            raise Unreadable(
                f"has no column {wanted[role]!r}, only {present}; "
                f'name it under [archive] with columns = {{ {role} = "..." }}'
            )
    for name in settings.where:
        if Purpose.WHERE.role_for(name) not in names:
            raise Unreadable(
                f"has no column {name!r}, only {present}, so `where` cannot tell which of its rows to keep. "
                f"Correct that name under [archive], or move the file into a subfolder {name}=VALUE of its "
                "station's folder or of the lake"
            )
    return names | _columns_to_check(fields, names, settings)


def _field_named(fields: list[pa.Field], name: str) -> str | None:
    found = [one for one in fields if one.name == name]
    found = found or [one for one in fields if folded(one.name) == folded(name)]
    if len(found) > 1:
        raise Unreadable(f"has {len(found)} columns named {name!r}; keep one")
    if found and pa.types.is_nested(found[0].type):
        raise Unreadable(f"its column {name!r} holds {found[0].type}; give it one value in each row")
    return found[0].name if found else None


def _columns_to_check(fields: list[pa.Field], names: dict[str, str], settings: Archive) -> dict[str, str]:
    """The columns that seem to give each row's parameter or unit, where the pipeline has not settled that."""
    purposes = set()
    if "stage" in names and Purpose.PARAMETER not in map(apparent_purpose, settings.where):
        purposes.add(Purpose.PARAMETER)
    if "unit" not in names and settings.columns.unit != NO_COLUMN:
        purposes.add(Purpose.UNIT)
    taken = {name for role, name in names.items() if purpose_of(role)[0] is None}
    return {
        purpose.role_for(folded(one.name)): one.name
        for one in fields
        if (purpose := apparent_purpose(one.name)) is not None
        and purpose in purposes
        and one.name not in taken
        and (is_text_or_integer(one.type) or pa.types.is_binary(one.type))
    }


def _constant(role: str, name: str, text: str | None) -> Constant:
    """A partition's value, in the type that its role needs."""
    try:
        if text is not None and role == "time":
            time = dt.datetime.fromisoformat(text)
            return time.astimezone(dt.UTC) if time.tzinfo else time
        return float(text) if text is not None and role in LEVELS else text
    except (ValueError, OverflowError):
        kind = "a time such as 2024-03-01T09:00:00Z" if role == "time" else "a number"
        raise Unreadable(f"its partition {name}={text} is not {kind}; rename that folder") from None
