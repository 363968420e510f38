"""A table's columns, and finding one by the name that a user gave."""

import re
from dataclasses import dataclass

from stageflow._errors import DataError
from stageflow._problems import first_few
from stageflow._readers.stage.headings import Heading, key
from stageflow._tables.grid import Grid


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    says: Heading


def named_column(grid: Grid, columns: list[Column], name: str, option: str) -> Column:
    """By its exact name; else ignoring case and punctuation; else ignoring what follows in brackets too."""
    for simple in (str.strip, key, lambda text: key(re.split(r"[(\[,]", text)[0])):
        found = [column for column in columns if simple(column.name) == simple(name) != ""]
        if len(found) > 1:
            raise DataError(f"{grid.source}: {listed(found)} all match {option} {name!r}. Rename one.")
        if found:
            return found[0]
    raise DataError(f"{grid.source}: there is no column {name!r} for {option}; there are {listed(columns)}.")


def listed(columns: list[Column]) -> str:
    return first_few([repr(column.name[:60]) for column in columns], 20)
