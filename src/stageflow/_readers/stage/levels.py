"""One gauge's cells as metres, with the marks of missing values set apart.

The common numeric codes are left in, for `neighbours` to judge.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stageflow._arrays import Floats
from stageflow._tables.grid import trimmed
from stageflow._tables.numbers import DECIMAL_MARKS, NumberReader
from stageflow._tables.units import LENGTHS
from stageflow._units import METRES_PER

# Punctuation alone, the usual words for no value, spreadsheet errors, and the USGS's reasons for a gap.
_TOKENS = (
    r"(?i)^(?:[^\w]+|_+|na|n/a|n\.a\.?|nd|[+-]?nan|[+-]?inf(?:inity)?|null|none|nil|m|miss(?:ing)?|"
    r"no ?data|gap|err(?:or)?|#[\w/]+[!?]?|l(?:ü|ue)cke|ice|eqp|ssn|dis|rat|mnt|fld|dry|bkw|zfl|pr|tst)$"
)


class Levels(NamedTuple):
    """`metres` is NaN for no value. `marks` holds the text that stood there, if any cell had some."""

    metres: Floats
    empty: NDArray[np.bool_]
    unreadable: NDArray[np.bool_]
    marks: pl.Series | None


class LevelReader:
    def __init__(
        self, unit: str, separator: str, decimal: str | None, missing: Iterable[str | float]
    ) -> None:
        self._unit = unit
        self._numbers = NumberReader(separator, thousands=unit in ("mm", "cm"), mark=DECIMAL_MARKS[decimal])
        self._tokens = [str(value).strip().lower() for value in missing]
        numeric = (token for token in self._tokens if re.fullmatch(r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?", token))
        self._sentinels = [float(token.replace(",", ".")) for token in numeric]

    def read(self, cells: pl.Series) -> Levels:
        numbers = self._numbers.read(cells)
        if numbers.null_count() > cells.null_count():  # perhaps "1.25 m" or "412 [mm]"
            unit = rf"(?i)(\d)\s*[(\[]?(?:{LENGTHS[self._unit]})[)\]]?\s*$"
            numbers = self._numbers.read(cells.str.replace(unit, "${1}"))
        values, nothing = numbers.to_numpy(), np.zeros(len(cells), np.bool_)
        sentinel = np.isin(values, self._sentinels) if self._sentinels else nothing
        absent = sentinel | ~np.isfinite(values)
        if not absent.any():
            return Levels(self._metres(values), nothing, nothing, None)
        rows = np.flatnonzero(absent)
        text = trimmed(cells.gather(rows).fill_nan(None) if cells.dtype.is_float() else cells.gather(rows))
        known = (text.str.contains(_TOKENS) | text.str.to_lowercase().is_in(self._tokens)).fill_null(True)
        empty, unreadable = nothing.copy(), nothing.copy()
        empty[rows] = text.is_null().to_numpy()
        unreadable[rows] = ~known.to_numpy() & ~sentinel[rows]
        # A sentinel is kept in one spelling, whatever decimals a spreadsheet gave it.
        plain = numbers.gather(rows).cast(pl.String).str.strip_suffix(".0")
        text = plain.zip_with(pl.Series(sentinel[rows]), text.str.head(80))
        marks = None if empty[rows].all() else text.clear(len(cells)).scatter(rows, text)
        return Levels(self._metres(np.where(absent, np.nan, values)), empty, unreadable, marks)

    def _metres(self, values: Floats) -> Floats:
        factor = METRES_PER[self._unit]
        # Dividing makes 1234 mm the very number that 1.234 m is.
        return values / round(1 / factor) if self._unit in ("m", "cm", "mm") else values * factor
