"""Which column is which. Where two answers are plausible there is an error, never a choice."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from stageflow._errors import DataError
from stageflow._readers import dates
from stageflow._readers.dialects import Facts, facts_of
from stageflow._readers.grid import Block, Grid
from stageflow._readers.headings import Heading, describe, key
from stageflow._readers.times import has_date
from stageflow._register.reading import Reading
from stageflow._store.merge_records import GAUGES

_MEASURED = (*GAUGES, "value", "elevation", "other")
_NUMBER = re.compile(r"[-+]?[\d.,]+")
_FIELD_WIDTH = re.compile(r"(?i)\d+[sdn]|")


class NotStageError(DataError):
    """A table that holds something else than a water level."""


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    says: Heading


@dataclass(frozen=True)
class Layout:
    """The columns of one table. `last_heading_row` is the last row of units or widths under the headings."""

    facts: Facts
    columns: list[Column]
    last_heading_row: int
    time: Column
    clock: Column | None

    def first(self, *roles: str) -> Column | None:
        return next((column for role in roles for column in self.columns if column.says.role == role), None)


def heading_score(cells: Sequence[str], reading: Reading) -> float:
    """1 for a row that names both a time and a measurement, less for one that names only one."""
    if len(cells) < 2 or any(cell[:1].isdigit() and has_date(cell) for cell in cells[:4]):
        return 0
    roles = {describe(cell).role for cell in cells if not _NUMBER.fullmatch(cell)}
    names = set(map(key, cells))
    asked = [key(name) for gauge in GAUGES if (name := getattr(reading, f"{gauge}_column"))]
    timed = "time" in roles or (reading.time_column is not None and key(reading.time_column) in names)
    measured = bool(roles.intersection(_MEASURED) or names.intersection(asked)) or "agencycd" in names
    return (0.7 if timed else 0.1 * ("some_time" in roles)) + 0.3 * measured


def layout_of(grid: Grid, first: Block, reading: Reading) -> Layout:
    """The layout, from the title, the headings and the first block of rows."""
    _refuse_rows_in_title(grid)
    facts = facts_of(grid)
    sample = [(int(first.rows[at]), first.row(at)) for at in range(min(len(first.rows), 4))]
    lead = _heading_rows([(number, row) for number, row in sample if any(row)])
    units = lead[0][1] if lead else [""] * len(grid.headings)
    columns = [
        Column(at, name, describe(facts.meanings.get(at, f"{name} ({units[at]})" if units[at] else name)))
        for at, name in enumerate(grid.headings)
    ]
    time, clock = _time_columns(grid, columns, first, reading)
    return Layout(facts, columns, lead[-1][0] if lead else 0, time, clock)


def _refuse_rows_in_title(grid: Grid) -> None:
    dated = [
        row
        for row in grid.title
        if len(row) > 1 and has_date(row[0]) and any(map(_NUMBER.fullmatch, row[1:]))
    ]
    if dated:
        raise DataError(
            f"{grid.source}: there are readings above the headings, such as {' '.join(dated[0])[:60]!r}. "
            "Put one row of headings above all readings."
        )


def _heading_rows(rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """The rows that go on with the headings: units, then perhaps a logger's processing codes; or widths."""
    if rows and all(map(_FIELD_WIDTH.fullmatch, rows[0][1])):
        return [(rows[0][0], [""] * len(rows[0][1]))]
    lead: list[tuple[int, list[str]]] = []
    for number, row in rows[:2]:
        if any(has_date(cell) or _NUMBER.fullmatch(cell) for cell in row):
            break
        if not lead and not any(describe(cell).unit or describe(cell).other or cell == "TS" for cell in row):
            break
        lead.append((number, row))
    return lead


def _named(grid: Grid, columns: list[Column], name: str, option: str) -> Column:
    """By its exact name; else ignoring case and punctuation; else ignoring what follows in brackets too."""
    for simple in (str.strip, key, lambda text: key(re.split(r"[(\[,]", text)[0])):
        found = [column for column in columns if simple(column.name) == simple(name) != ""]
        if len(found) > 1:
            raise DataError(f"{grid.source}: {_listed(found)} all match {option} {name!r}. Rename one.")
        if found:
            return found[0]
    raise DataError(f"{grid.source}: there is no column {name!r} for {option}; there are {_listed(columns)}.")


def _listed(columns: list[Column]) -> str:
    names = [repr(column.name[:60]) for column in columns[:20]]
    return ", ".join(names) + (" and more" if len(columns) > 20 else "")


def _shape(cells: pl.Series) -> str:
    """Whether a column holds a "moment", a "date" or a "clock"; "" for none of these."""
    if isinstance(cells.dtype, pl.Datetime):
        return "moment" if (cells.dt.time().cast(pl.Int64) != 0).any() else "midnight"
    texts = [str(cell).strip() for cell in cells.drop_nulls().head(12)]
    timed = [text for text in texts if re.search(rf"(?i){dates.CLOCK}|^\d{{12}}|\d[T ]\d+\.?\d\d", text)]
    if dated := [text for text in texts if has_date(text) and not text.startswith("1899-12-3")]:
        if not any(text in timed for text in dated):
            return "date"
        return "midnight" if all(re.search(r"[T ]0?0:00(:00)?$", text) for text in dated) else "moment"
    return (
        "clock" if timed or any(re.fullmatch(r"\d{1,6}|\d\d?\.\d\d(\.\d\d)?", text) for text in texts) else ""
    )


def _time_columns(
    grid: Grid, columns: list[Column], first: Block, reading: Reading
) -> tuple[Column, Column | None]:
    named = _named(grid, columns, reading.time_column, "--time-column") if reading.time_column else None
    found = [column for column in columns if column.says.role in ("time", "some_time") or column is named]
    if len(found) == 1:
        return found[0], None
    shapes = {column.index: _shape(first.cells[column.index]) for column in found}

    def having(*wanted: str) -> list[Column]:
        fitting = [column for column in found if shapes[column.index] in wanted]
        plain = [column for column in fitting if column.says.role == "time"]
        return [named] if named and named in fitting else plain or fitting

    moments, days, clocks = having("moment"), having("date", "midnight"), having("clock")
    if named and named not in (*days, *clocks):
        return named, None
    # Small whole numbers under "day" or "t" are no clock.
    clocks = [
        clock for clock in clocks if clock is named or not clock.says.words & {"day", "t", "data", "dt"}
    ]
    choices = (
        days if named or not moments or (days and clocks and moments[0].says.role != "time") else moments
    )
    if len(choices) == 1 and (choices is moments or len(clocks) < 2):
        return choices[0], clocks[0] if clocks and choices is days else None
    if choices is days and not clocks and len(midnights := having("midnight")) == 1:
        return midnights[0], None
    cause = (
        f"{_listed(found)} could each be the time"
        if choices
        else f"no column of dates among {_listed(columns)}"
    )
    raise DataError(f"{grid.source}: {cause}. Name the right one with --time-column.")


def gauge_columns(grid: Grid, layout: Layout, reading: Reading, series: str | None) -> dict[str, Column]:
    """The column of each gauge that the table has. `series` is what its rows say that they measure."""
    free = [column for column in layout.columns if column not in (layout.time, layout.clock)]
    free = [_in_context(column, grid, layout, series) for column in free]
    chosen: dict[str, Column] = {}
    for gauge in GAUGES:
        if name := getattr(reading, f"{gauge}_column"):
            column = _named(grid, free, name, option_of(gauge))
            # The user knows best what "pressure level (m)" holds, but no option turns psi into a level.
            if column.says.other and not column.says.unit:
                raise _not_stage(grid, [column])
            if column in chosen.values():
                raise DataError(f"{grid.source}: the column {name!r} is named for two gauges. Name it once.")
            chosen[gauge] = column
    free = [column for column in free if column not in chosen.values()]
    for gauge in (gauge for gauge in reversed(GAUGES) if gauge not in chosen):
        roles = [gauge] if gauge != "stage" else [gauge, "value"] if chosen else [gauge, "value", "elevation"]
        found = next(filter(None, ([it for it in free if it.says.role == role] for role in roles)), [])
        if len(found) > 1:
            raise DataError(
                f"{grid.source}: {_listed(found)} could each be the {gauge.replace('_', ' ')}. "
                f"Name the right one with {option_of(gauge)}."
            )
        if found:
            chosen[gauge] = found[0]
    if not chosen:
        raise _not_stage(grid, free)
    return chosen


def option_of(gauge: str) -> str:
    return f"--{gauge.replace('_', '-')}-column"


def _in_context(column: Column, grid: Grid, layout: Layout, series: str | None) -> Column:
    """A heading such as "Value" takes its meaning from the row or the title; any level may take its unit so."""
    says, facts = column.says, layout.facts
    if says.role not in (*GAUGES, "value", "elevation", ""):
        return column
    parameter = series if series is not None else facts.parameter
    stated = describe(parameter or "")
    if says.role in ("value", "elevation") and parameter:
        role = stated.role if stated.role in _MEASURED else "unknown"
        says = replace(
            says, role=role if says.role == "value" or role == "other" else says.role, other=stated.other
        )
    elif says.role == "value" and not says.unit and not facts.unit:
        title = [describe(cell) for row in grid.title for cell in row]
        if not any(line.role == "stage" for line in title) and any(line.other for line in title):
            says = replace(says, role="unknown")
    if not says.unit:
        unit = describe(facts.unit or "")
        # A title's unit that is no length belongs to another column, if there is one for it.
        other = stated.other if series else None if layout.first("other") else unit.other
        says = replace(says, unit=stated.unit or unit.unit, other=says.other or other)
    return replace(column, says=replace(says, role="other") if says.other and says.role else says)


def _not_stage(grid: Grid, columns: list[Column]) -> NotStageError:
    others = [column for column in columns if column.says.other and column.says.role]
    telling = [column for column in others if not str(column.says.other).startswith("another")] or others
    causes = "".join(f"; {column.name!r} is {column.says.other}" for column in telling[:3])
    remedy = "Export the water level instead"
    unknown = [it for it in columns if it.says.role in ("", "unknown") and not it.says.other]
    if unknown := [it for it in unknown if key(it.name) not in ("", "record")]:
        remedy += f", or if it is among {_listed(unknown)}, name it with --stage-column"
    return NotStageError(f"{grid.source}: no column is known to be a stage{causes}. {remedy}.")


def quality_columns(layout: Layout, stage: Column) -> list[int]:
    """The column called `quality`; else the codes that follow the stage; else the only codes there are."""
    codes = [column for column in layout.columns if column.says.role == "quality"]
    codes = [column for column in codes if not column.says.words & {"tailwater", "tapping", "absolute"}]
    if exact := [column.index for column in codes if key(column.name) == "quality"]:
        return exact[:1]
    measured = np.array([column.index for column in layout.columns if column.says.role in _MEASURED])
    end = min(measured[measured > stage.index], default=len(layout.columns))
    following = [column.index for column in codes if stage.index < column.index < end]
    return following or [column.index for column in codes if len(codes) == 1 and not layout.facts.meanings]
