"""Which columns hold the levels. Where two answers are plausible there is an error, never a choice."""

import re
from dataclasses import replace

from stageflow._errors import DataError
from stageflow._readers.incoming import GAUGES
from stageflow._readers.stage.headings import TableColumn, describe, listed, named_place
from stageflow._readers.stage.table_layout import MEASURED, TableLayout
from stageflow._register.reading import Reading
from stageflow._tables.grid import Grid, trimmed
from stageflow._tables.unit_names import key, unit_in_title

_MOST_CODES = 5  # different values in a column of status codes


class NotStageError(DataError):
    """A table that holds something else than a water level."""


def gauge_columns(
    grid: Grid, layout: TableLayout, reading: Reading, series: str | None
) -> dict[str, TableColumn]:
    """The column of each gauge that the table has. `series` is what its rows say that they measure."""
    free = {column.index: column for column in layout.free}
    chosen: dict[str, TableColumn] = {}
    for gauge in GAUGES:
        if name := getattr(reading, f"{gauge}_column"):
            if (column := free.pop(named_place(grid, name, option_of(gauge)), None)) is None:
                raise DataError(
                    f"{grid.source}: {option_of(gauge)} {name!r} is the column of the time or of another "
                    "gauge. Name each column once."
                )
            column = _in_context(_as_value(column), grid, layout, series)
            # The user knows best what "pressure level (m)" holds, but no option turns psi into a level.
            if column.says.other and not column.says.unit:
                raise _not_stage(grid, [column])
            chosen[gauge] = replace(column, role_from="option")
    alone = not any(grid.headings) and len(free) == 1 and not chosen and layout.facts.parameter
    others = [_in_context(_as_value(it) if alone else it, grid, layout, series) for it in free.values()]
    for gauge in (gauge for gauge in reversed(GAUGES) if gauge not in chosen):
        roles = [gauge] if gauge != "stage" else [gauge, "value"] if chosen else [gauge, "value", "elevation"]
        found = next(filter(None, ([it for it in others if it.says.role == role] for role in roles)), [])
        if len(found) > 1:
            raise DataError(
                f"{grid.source}: {listed(found, numbered=True)} could each be the "
                f"{gauge.replace('_', ' ')}. Name the right one with {option_of(gauge)}."
            )
        if found:
            chosen[gauge] = found[0]
            _refuse_codes(grid, layout, gauge, found[0], others)
    if not chosen:
        raise _not_stage(grid, others)
    return chosen


def option_of(gauge: str) -> str:
    return f"--{gauge.replace('_', '-')}-column"


def _as_value(column: TableColumn) -> TableColumn:
    """A column that is to be a level, and whose heading says nothing, is whatever the title says."""
    return column if column.says.role else replace(column, says=replace(column.says, role="value"))


def _in_context(column: TableColumn, grid: Grid, layout: TableLayout, series: str | None) -> TableColumn:
    """A heading such as "Value" takes its meaning from the row or the title, and any level its unit."""
    says, facts = column.says, layout.facts
    if says.role not in (*GAUGES, "value", "elevation", ""):
        return column
    parameter, context = (series, "cells") if series is not None else (facts.parameter, "title")
    stated = describe(parameter or "")
    if says.role in ("value", "elevation") and parameter:
        role = stated.role if stated.role in MEASURED else "unknown"
        says = replace(
            says, role=role if says.role == "value" or role == "other" else says.role, other=stated.other
        )
        column = replace(column, role_from=context)
    elif says.role == "value" and not says.unit and not facts.unit:
        title = [describe(cell) for row in grid.title for cell in row]
        if not any(line.role == "stage" for line in title) and any(line.other for line in title):
            shared = layout.first("other") or any(line.role == "elevation" for line in title)
            flow = None if shared else unit_in_title(grid.title, "discharge", ())
            says = replace(says, role="unknown", other=f"a discharge ({flow.symbol})" if flow else None)
    if not says.unit:
        unit = describe(facts.unit or "")
        # A title's unit that is no length belongs to another column, if there is one for it.
        other = stated.other if series else None if layout.first("other") else unit.other
        says = replace(says, unit=stated.unit or unit.unit, other=says.other or other)
        column = replace(column, unit_from=context if stated.unit else "title")
    return replace(column, says=replace(says, role="other") if says.other and says.role else says)


def _refuse_codes(
    grid: Grid, layout: TableLayout, gauge: str, level: TableColumn, others: list[TableColumn]
) -> None:
    """ "Level" may head a status. A few whole numbers, beside a column that looks measured, are one."""
    cells = layout.sample.cells[level.index]
    if len(cells) < 3 or describe(level.name).unit or level.unit_from in ("units row", "format"):
        return
    if re.search(r"[.,]\d*[1-9]", str(cells[0])):
        return
    codes = trimmed(cells[:2000]).drop_nulls()
    if codes.n_unique() > _MOST_CODES or not codes.str.contains(r"^(?:\d{1,3}(?:\.0)?|\D+)$").all():
        return
    for other in (it for it in others[:50] if it.says.role in ("value", "elevation", "") and it is not level):
        measured = trimmed(layout.sample.cells[other.index][:2000]).drop_nulls()
        number = r"^-?\d*[.,]\d+$" if not other.says.role and not other.says.unit else r"^-?\d*[.,]?\d+$"
        if measured.str.contains(number).sum() > len(measured) / 2 and measured.n_unique() > codes.n_unique():
            raise DataError(
                f"{grid.source}: {level} holds only {', '.join(codes.unique(maintain_order=True))[:60]}, "
                f"which look like status codes, while {other} looks measured. Name the "
                f"{gauge.replace('_', ' ')} with {option_of(gauge)}."
            )


def _not_stage(grid: Grid, columns: list[TableColumn]) -> NotStageError:
    others = [column for column in columns if column.says.other and column.says.role]
    telling = [column for column in others if not str(column.says.other).startswith("another")] or others
    causes = "".join(f"; {column} is {column.says.other}" for column in telling[:3])
    remedy = "Export the water level instead"
    unknown = [it for it in columns if it.says.role in ("", "unknown", "code") and not it.says.other]
    unknown += [it for it in others if it.says.unit]
    if unknown := [it for it in unknown if key(it.name) != "record"]:
        remedy += f", or if it is among {listed(unknown)}, give its heading or number to --stage-column"
    return NotStageError(f"{grid.source}: no column is known to be a stage{causes}. {remedy}.")


def quality_columns(layout: TableLayout, stage: TableColumn) -> list[int]:
    """The column called `quality`; else the codes that follow the stage; else the only codes there are."""
    codes = [it for it in layout.columns if it.says.role == "quality" and it.index != stage.index]
    codes = [column for column in codes if not column.says.words & {"tailwater", "tapping", "absolute"}]
    others = [it.index for it in layout.columns if it.says.role in MEASURED and it.index != stage.index]
    end = next((at for at in others if at > stage.index), len(layout.columns))
    following = [column for column in codes if stage.index < column.index < end]
    exact = [column.index for column in (*following, *codes) if key(column.name) == "quality"]
    if exact and (following or len(exact) == 1):
        return exact[:1]
    unshared = not others or (len(codes) == 1 and not layout.facts.meanings)
    return [column.index for column in following or (codes if unshared else [])]
