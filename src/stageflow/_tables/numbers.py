"""Columns of text as numbers, with either decimal mark."""

from dataclasses import dataclass

import polars as pl

from stageflow._tables.grid import trimmed

DECIMAL_MARKS = {"point": ".", "comma": ",", None: None}
_OTHER = {".": ",", ",": "."}
# Groups of three digits after the mark: 1,234 may be one and a bit, or over a thousand.
_DOUBTFUL = {mark: rf"^[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$" for mark in _OTHER}
_PLAIN = {mark: rf"^[+-]?\d*[{mark}]\d*(?:[eE][+-]?\d+)?$" for mark in _OTHER}
_GROUPED = {mark: rf"^[+-]?[1-9]\d{{0,2}}(?:[{_OTHER[mark]}]\d{{3}})+[{mark}]\d+$" for mark in _OTHER}
_SPACED = r"^[+-]?\d{1,3}(?:[\s'\x{2019}]\d{3})+(?:[.,]\d+)?$"
_GROUPED_CODES = (-6999.0, -7999.0, -9999.0, -32768.0, -99999.0, -999999.0, 99999.0)  # for no reading


class CellError(ValueError):
    """A cell that cannot be read without guessing. `index` is its place in the column."""

    def __init__(self, message: str, index: int) -> None:
        super().__init__(message)
        self.index = index


@dataclass
class NumberReader:
    """Reads the blocks of one column, and remembers which decimal mark they have shown.

    `thousands` says that whole numbers over 1000 are likely, as with millimetres.
    """

    separator: str = ""
    thousands: bool = False
    mark: str | None = None

    def read(self, column: pl.Series) -> pl.Series:
        """Floats; null where a cell is empty or is not a number."""
        values = column.cast(pl.Float64, strict=False)
        if column.dtype != pl.String:
            return values
        points_are_decimal = self.mark == "." or (
            not self.mark and not (self.thousands and self.separator == ";")
        )
        if points_are_decimal and values.null_count() == column.null_count():
            return values
        text = trimmed(column).str.replace("[\u2212\u2013]", "-")
        text = text.str.replace_all(r"[\s'\x{2019}]", "").zip_with(text.str.contains(_SPACED), text)
        doubtful = {mark: text.str.contains(pattern) for mark, pattern in _DOUBTFUL.items()}
        mark = self.mark or self._find_mark(text, doubtful)
        values = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        for decimal, pattern in _GROUPED.items():
            if (grouped := text.str.contains(pattern)).any():
                plain = text.str.replace_all(_OTHER[decimal], "", literal=True).str.replace(",", ".")
                values = plain.cast(pl.Float64, strict=False).zip_with(grouped, values)
        # The other mark before three digits groups thousands. If those are unlikely, it is unreadable.
        whole = text.str.replace(_OTHER[mark], "", literal=True).cast(pl.Float64, strict=False)
        if not self.thousands:
            whole = whole.set(~whole.is_in(_GROUPED_CODES), None)
        return whole.zip_with(doubtful[_OTHER[mark]].fill_null(False), values)

    def _find_mark(self, text: pl.Series, doubtful: dict[str, pl.Series]) -> str:
        """The decimal mark that most cells show. Raises `CellError` if it could be a thousands mark."""
        sure = {
            mark: (text.str.contains(f"{_PLAIN[mark]}|{_GROUPED[mark]}") & ~doubtful[mark]).sum()
            for mark in _OTHER
        }
        unsure = {mark: cells.sum() for mark, cells in doubtful.items()}
        if not self.thousands:
            return max(_OTHER, key=lambda mark: int(sure[mark]) + int(unsure[mark]))
        if sure["."] != sure[","]:
            self.mark = max(_OTHER, key=lambda mark: sure[mark])
            return self.mark
        if unsure[","] or (unsure["."] and self.separator == ";"):
            index = int(doubtful["," if unsure[","] else "."].arg_true()[0])
            raise CellError(
                f"the mark in {text[index]!r} may be a decimal mark or may group thousands. "
                "Name the file's decimal mark with --decimal point or --decimal comma.",
                index,
            )
        return "."
