"""Which columns hold the levels. Where two answers are plausible there is an error, never a choice."""

from dataclasses import replace

import numpy as np

from stageflow._errors import DataError
from stageflow._readers.stage.columns import Column, listed, named_column
from stageflow._readers.stage.headings import describe, key
from stageflow._readers.stage.layout import MEASURED, Layout
from stageflow._register.reading import Reading
from stageflow._store.archive.incoming import GAUGES
from stageflow._tables.grid import Grid


class NotStageError(DataError):
    """A table that holds something else than a water level."""


def gauge_columns(grid: Grid, layout: Layout, reading: Reading, series: str | None) -> dict[str, Column]:
    """The column of each gauge that the table has. `series` is what its rows say that they measure."""
    free = [column for column in layout.columns if column not in (layout.time, layout.clock)]
    free = [_in_context(column, grid, layout, series) for column in free]
    chosen: dict[str, Column] = {}
    for gauge in GAUGES:
        if name := getattr(reading, f"{gauge}_column"):
            column = named_column(grid, free, name, option_of(gauge))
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
                f"{grid.source}: {listed(found)} could each be the {gauge.replace('_', ' ')}. "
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
    """A heading such as "Value" takes its meaning from the row or the title, and any level its unit."""
    says, facts = column.says, layout.facts
    if says.role not in (*GAUGES, "value", "elevation", ""):
        return column
    parameter = series if series is not None else facts.parameter
    stated = describe(parameter or "")
    if says.role in ("value", "elevation") and parameter:
        role = stated.role if stated.role in MEASURED else "unknown"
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
    unknown += [it for it in others if it.says.unit]
    if unknown := [it for it in unknown if key(it.name) not in ("", "record")]:
        remedy += f", or if it is among {listed(unknown)}, name it with --stage-column"
    return NotStageError(f"{grid.source}: no column is known to be a stage{causes}. {remedy}.")


def quality_columns(layout: Layout, stage: Column) -> list[int]:
    """The column called `quality`; else the codes that follow the stage; else the only codes there are."""
    codes = [column for column in layout.columns if column.says.role == "quality"]
    codes = [column for column in codes if not column.says.words & {"tailwater", "tapping", "absolute"}]
    if exact := [column.index for column in codes if key(column.name) == "quality"]:
        return exact[:1]
    measured = np.array([column.index for column in layout.columns if column.says.role in MEASURED])
    end = min(measured[measured > stage.index], default=len(layout.columns))
    following = [column.index for column in codes if stage.index < column.index < end]
    return following or [column.index for column in codes if len(codes) == 1 and not layout.facts.meanings]
