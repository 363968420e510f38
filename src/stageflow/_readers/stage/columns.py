"""A stage table's columns, and finding one by the name or number that a user gave."""

from dataclasses import dataclass

from stageflow._problems import first_few
from stageflow._readers.stage.headings import Heading
from stageflow._tables.columns import column_at
from stageflow._tables.grid import Grid


@dataclass(frozen=True)
class Column:
    """`role_from` and `unit_from` are where each part of `says` was found, as `ColumnUse` words it."""

    index: int
    name: str
    says: Heading
    role_from: str = "heading"
    unit_from: str = "heading"

    def __str__(self) -> str:
        return repr(self.name[:60]) if self.name else f"column {self.index + 1}"


def named_place(grid: Grid, name: str, option: str) -> int:
    return column_at(grid.headings, name, option, grid.source)


def listed(columns: list[Column], *, numbered: bool = False) -> str:
    """With `numbered`, each has the number by which an option can name it."""
    names = [f"{it} (column {it.index + 1})" if numbered and it.name else str(it) for it in columns[:21]]
    return first_few(names, 20)
