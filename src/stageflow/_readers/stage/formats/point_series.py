"""One series of an XML or JSON document."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from stageflow._readers.stage.facts import USGS_PARAMETERS
from stageflow._readers.stage.headings import describe
from stageflow._tables.grid import Block

_ROWS_AT_ONCE = 100_000
HEADINGS = ["time", "value", "quality"]


@dataclass
class Points:
    """Times, values and codes, as the document has them. Rows count its points from 1."""

    count: int = 0
    _blocks: list[Block] = field(default_factory=list)
    _latest: list[tuple[str | None, str | None, str | None]] = field(default_factory=list)

    def add(self, time: Any, value: Any, codes: Iterable[Any] = ()) -> None:
        quality = ";".join(dict.fromkeys(filter(None, map(text_of, codes))))
        self._latest.append((text_of(time), text_of(value), quality or None))
        self.count += 1
        if len(self._latest) == _ROWS_AT_ONCE:
            self._pack()

    def blocks(self, usual_codes: str | None = None) -> Iterator[Block]:
        """`usual_codes` are for the points that have none of their own."""
        self._pack()
        for (time, value, quality, beyond), rows in self._blocks:
            yield Block([time, value, quality.fill_null(usual_codes or ""), beyond], rows)

    def _pack(self) -> None:
        if size := len(self._latest):
            cells = [pl.Series(column, dtype=pl.String) for column in zip(*self._latest, strict=True)]
            rows = np.arange(self.count - size, self.count) + 1
            self._blocks.append(Block([*cells, cells[0].clear(size)], rows))
            self._latest = []


@dataclass
class PointSeries:
    """`names` are what the document calls the thing measured, the most telling first."""

    points: Points
    station: str | None
    names: list[str | None]
    unit: str | None
    missing: str | None = None
    zone: str | None = None
    usual_codes: str | None = None

    @property
    def parameter(self) -> str | None:
        names = [USGS_PARAMETERS.get(name, name) for name in self.names if name]
        known = (name for name in names if describe(name).role not in ("", "value", "quality"))
        return next(known, names[0] if names else None)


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
