"""What a reader took from a table, and why: the material of `inspect`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

import polars as pl

if TYPE_CHECKING:
    from stageflow._tables.scales import Scale
    from stageflow._tables.whole_table import Table


@dataclass(frozen=True)
class ColumnUse:
    """`number` counts from 1. `role` is None for a column that is not used.

    `role_from` and `unit_from` say where each was found: "heading", "units row", "title", "format",
    "cells", "option", "inferred" (from a hint), or "assumed".
    """

    number: int
    heading: str
    role: str | None = None
    role_from: str | None = None
    unit: str | None = None
    unit_from: str | None = None


@dataclass(frozen=True)
class Description:
    """One table of a file. `records` is what was read from it, in SI, with `time` and `station` if known."""

    source: str
    format: str
    records: pl.DataFrame
    heading_row: int | None = None
    columns: list[ColumnUse] = field(default_factory=list)
    zone: str | None = None
    zone_from: str | None = None
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        table: "Table",
        records: pl.DataFrame,
        roles: Mapping[int, str],
        scales: Mapping[int, "Scale"],
        format: str | None = None,
    ) -> Self:
        """`roles` and `scales` go by the places of the columns, from 0."""
        columns = []
        for at, heading in enumerate(table.headings):
            role_from = ("heading" if heading else "format") if at in roles else None
            unit, unit_from = (scales[at].unit.symbol, scales[at].origin) if at in scales else (None, None)
            columns.append(ColumnUse(at + 1, heading, roles.get(at), role_from, unit, unit_from))
        return cls(table.source, format or plain_format(table.kind), records, table.heading_row, columns)


def plain_format(kind: str) -> str:
    """The name of a kind of table that is in no agency's or maker's format."""
    return {"text": "delimited text", "parquet": "Parquet", "frame": "data frame"}.get(kind, kind)
