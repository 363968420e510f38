"""The readings of an XML or JSON document, gathered into tables."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from stageflow._readers.stage.facts import USGS_PARAMETERS
from stageflow._readers.stage.headings import describe
from stageflow._tables.grid import BLOCK_CELLS, RowBlock

_ROWS_AT_ONCE = 100_000
HEADINGS = ["time", "value", "quality", "series"]


@dataclass
class Points:
    """Rows of text cells, as a document has them. They are numbered from 1, and packed as they come."""

    width: int = len(HEADINGS)
    count: int = 0
    _blocks: list[RowBlock] = field(default_factory=list)
    _latest: list[list[str | None]] = field(default_factory=list)

    def add(self, time: Any, value: Any, codes: Iterable[Any] = (), series: str | None = None) -> None:
        """A row under `HEADINGS`. `series` tells apart the sensors or versions that share one list."""
        quality = ";".join(dict.fromkeys(filter(None, map(text_of, codes))))
        self.add_row([time, value, quality, series])

    def add_row(self, cells: Iterable[Any]) -> None:
        self._latest.append(list(map(text_of, cells)))
        self.count += 1
        if len(self._latest) >= min(_ROWS_AT_ONCE, BLOCK_CELLS // self.width):
            self._pack()

    def blocks(self, width: int) -> Iterator[RowBlock]:
        """The first `width` columns of all the rows."""
        self._pack()
        return (RowBlock([*cells[:width], cells[-1]], rows) for cells, rows in self._blocks)

    def _pack(self) -> None:
        if size := len(self._latest):
            cells = [pl.Series(column, dtype=pl.String) for column in zip(*self._latest, strict=True)]
            rows = np.arange(self.count - size, self.count) + 1
            self._blocks.append(RowBlock([*cells, cells[0].clear(size)], rows))
            self._latest = []


class DocumentTable(NamedTuple):
    """A table within a document. `facts` are read like the `name: value` lines of a title."""

    facts: dict[str, str]
    headings: list[str]
    points: Points


@dataclass
class PointSeries:
    """One series of times and values. `names` are the document's names for what is measured, best first."""

    points: Points
    station: str | None
    names: list[str | None]
    unit: str | None
    missing: str | None = None
    statistic: str | None = None
    zone: str | None = None

    @property
    def parameter(self) -> str | None:
        names = [USGS_PARAMETERS.get(name, name) for name in self.names if name]
        known = (name for name in names if describe(name).role not in ("", "value", "quality"))
        return next(known, names[0] if names else None)

    def table(self) -> DocumentTable:
        facts = {"station": self.station, "parameter": self.parameter, "unit": self.unit}
        facts |= {"missing value": self.missing, "time zone": self.zone, "statistic": self.statistic}
        return DocumentTable({name: fact for name, fact in facts.items() if fact}, HEADINGS, self.points)


def text_of(value: Any) -> str | None:
    """A cell's text, from a value of any shape. Half of a UTF-16 pair, which JSON allows, becomes "?"."""
    if value is None:
        return None
    text = value.strip() if isinstance(value, str) else f"<{type(value).__name__}>"
    return (text if text.isascii() else text.encode(errors="replace").decode()) or None


def within(value: Any, *path: str | int) -> Any:
    """What lies at a path in JSON, or None if the document has another shape."""
    for step in path:
        if isinstance(value, dict):
            value = value.get(step)
        else:
            value = (
                value[step]
                if isinstance(value, list) and isinstance(step, int) and step < len(value)
                else None
            )
    return value


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]
