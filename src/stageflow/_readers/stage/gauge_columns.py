"""Which columns hold the levels. Where two answers are plausible, the file is refused and the user asked."""

import re
from dataclasses import replace

import polars as pl

from stageflow._errors import DataError
from stageflow._readers.incoming import GAUGES
from stageflow._readers.stage.headings import (
    AIR_WORDS,
    ANOTHER_QUANTITY,
    DISCHARGE,
    DISTANCE,
    PRESSURE,
    NotLevel,
    TableColumn,
    describe,
    listed,
    named_place,
)
from stageflow._readers.stage.sensors import Measure
from stageflow._readers.stage.table_layout import MEASURED, TableLayout
from stageflow._register.reading import Reading
from stageflow._tables.grid import Grid, WrongKindError, trimmed
from stageflow._tables.time_parts import decimals
from stageflow._tables.unit_names import EVERYDAY_WORDS, key, unit_in_title

_MOST_CODES = 5  # different values in a column of status codes
_SAMPLE = 2_000  # rows that are looked at
_NOT_LEVELS = {Measure.DISTANCE: DISTANCE, Measure.TOTAL_PRESSURE: PRESSURE, Measure.AIR_PRESSURE: PRESSURE}


class NotStageError(WrongKindError):
    """The table, or one series in it, holds something other than a water level."""


def gauge_columns(
    grid: Grid, layout: TableLayout, reading: Reading, measure: Measure, parameter: str | None
) -> dict[str, TableColumn]:
    """The column of each gauge that the table has. `parameter` is what the rows say that they measure."""
    free = {column.index: column for column in layout.free}
    if reading.barometer_column and not reading.barometer:
        free.pop(named_place(grid, reading.barometer_column, "--barometer-column"), None)
    chosen: dict[str, TableColumn] = {}
    for gauge in GAUGES:
        if name := getattr(reading, f"{gauge}_column"):
            option = _option_of(gauge, measure)
            if (column := free.pop(named_place(grid, name, option), None)) is None:
                raise DataError(
                    f"{grid.source}: {option} {name!r} is the column of the time, the barometer or another "
                    "gauge. Name each column once."
                )
            chosen[gauge] = named_column(column, grid, layout, measure, parameter)
    if "stage" not in chosen and [is_measured(column, measure) for column in chosen.values()] == [True]:
        return chosen  # the pressure or distance is a second gauge's
    alone = not any(grid.headings) and len(free) == 1 and not chosen and layout.facts.parameter
    others = [_in_context(_as_value(it) if alone else it, grid, layout, parameter) for it in free.values()]
    wanted = ["stage"] if measure is Measure.AIR_PRESSURE else reversed(GAUGES)
    for gauge in [gauge for gauge in wanted if gauge not in chosen]:
        found = _candidates(gauge, others, measure, bool(chosen))
        if len(found) > 1:
            raise DataError(
                f"{grid.source}: {listed(found, numbered=True)} could each be the "
                f"{_name_of(gauge, measure)}. Name the right one with "
                f"{_option_of(gauge, measure)}.{_or_wide(gauge, measure)}"
            )
        for column in found:
            _refuse_codes(grid, layout, gauge, column, others)
            if column.role_from != "heading" or not column.says.name_words or is_measured(column, measure):
                chosen[gauge] = column
            elif not (alike := _columns_like(column, others, layout)):
                chosen[gauge] = replace(column, role_from="inferred")
            elif "stage" not in chosen:  # beside a stage that the user named, a doubtful gauge is left out
                raise DataError(
                    f"{grid.source}: only a word in its heading suggests that {column} is the "
                    f"{_name_of(gauge, measure)}, and the values of {listed(alike)} are much like its own. "
                    f"Name the {measure.value} with "
                    f"{_option_of('stage', measure)}.{_or_wide('stage', measure)}"
                )
    if not chosen:
        raise _not_stage(grid, others, measure)
    for gauge, column in chosen.items():
        if gauge != "stage" and len(chosen) > 1 and is_measured(column, measure):
            raise DataError(
                f"{grid.source}: {column} is {column.says.other}, but only one gauge of a file can be "
                f"converted. Read each on its own: leave out {_option_of(gauge, measure)} the first time, "
                "and --stage-column the second."
            )
    return chosen


def named_column(
    column: TableColumn, grid: Grid, layout: TableLayout, measure: Measure, parameter: str | None
) -> TableColumn:
    """A column that the user says is a level. That beats a hint, but not a unit such as psi or m3/s."""
    column = _in_context(_as_value(column), grid, layout, parameter)
    other = column.says.other
    if other and not is_measured(column, measure):
        is_chance = other.is_hint and (len(other.unit or "") < 3 or other.unit in EVERYDAY_WORDS)
        # The user knows best what "pressure level (m)" holds, but a distance runs the wrong way.
        if not is_chance and (other.quantity == DISTANCE or not column.says.unit):
            raise _not_stage(grid, [column], measure)
    return replace(column, role_from="option")


def is_measured(column: TableColumn, measure: Measure) -> bool:
    """Whether a column says that it holds the distance or pressure that the options call for."""
    return column.says.other is not None and column.says.other.quantity == _NOT_LEVELS.get(measure)


def _candidates(
    gauge: str, columns: list[TableColumn], measure: Measure, has_gauge: bool
) -> list[TableColumn]:
    """The columns that have the best claim to be a gauge's."""
    roles = [gauge] if gauge != "stage" else [gauge, "value"] if has_gauge else [gauge, "value", "elevation"]
    ranks = [[it for it in columns if it.says.role == role] for role in roles]
    if gauge == "stage":
        measured = [it for it in columns if is_measured(it, measure)]
        of_air = [it for it in measured if it.says.words & AIR_WORDS]
        if measure is Measure.AIR_PRESSURE:
            ranks = [of_air, measured, *ranks]
        else:
            ranks = [[it for it in measured if measure is Measure.DISTANCE or it not in of_air], *ranks]
    return next(filter(None, ranks), [])


def _columns_like(column: TableColumn, others: list[TableColumn], layout: TableLayout) -> list[TableColumn]:
    """The other columns that could as well be the level, when this one's heading only hints that it is.

    There are none if the name in its heading, such as a maker's, occurs in other headings too. There are
    none either if most other columns are known quantities, such as a logger's temperature, since the table
    is then not one with a column for each station.
    """
    says, sample = column.says, layout.sample.cells
    rest = [it for it in others if it.index != column.index][:200]
    if not says.name_words.difference(*(it.says.words for it in rest)) and "head" not in says.words:
        return []
    unknown = [it for it in rest if not it.says.role and it.says.unit == says.unit]
    alike = [it for it in unknown if _are_alike(sample[it.index], sample[column.index])]
    return alike if len(alike) > sum(it.says.role == "other" for it in rest) else []


def _are_alike(first: pl.Series, second: pl.Series) -> bool:
    """Whether two columns could be the same kind of measurement: not a counter, a code or mostly zeros."""
    one, other = (decimals(cells[:_SAMPLE]).drop_nulls().drop_nans() for cells in (first, second))
    if not len(one) or not len(other):
        return not len(other) and len(one) > 0
    is_whole = [bool((values == values.round()).all()) for values in (one, other)]
    is_counter = is_whole[0] and len(one) > 1 and bool((one.diff().drop_nulls() == 1).all())
    sizes = [float(values.abs().sort()[len(values) // 2]) for values in (one, other)]
    return is_whole[0] == is_whole[1] and not is_counter and sizes[0] > 0 and max(sizes) <= 1000 * min(sizes)


def _name_of(gauge: str, measure: Measure) -> str:
    return measure.value if gauge == "stage" else gauge.replace("_", " ")


def _or_wide(gauge: str, measure: Measure) -> str:
    is_possible = gauge == "stage" and measure is Measure.LEVEL
    return " If each column is a station, give --wide." if is_possible else ""


def _option_of(gauge: str, measure: Measure = Measure.LEVEL) -> str:
    return "--barometer-column" if measure is Measure.AIR_PRESSURE else f"--{gauge.replace('_', '-')}-column"


def _as_value(column: TableColumn) -> TableColumn:
    """Treat a heading that is not known like "Value", so that the title may say what the column holds."""
    return column if column.says.role else replace(column, says=replace(column.says, role="value"))


def _in_context(column: TableColumn, grid: Grid, layout: TableLayout, of_rows: str | None) -> TableColumn:
    """The column with what its heading leaves open filled in from the rows' parameter, or else the title."""
    says, facts = column.says, layout.facts
    is_open = says.role in (*GAUGES, "value", "elevation", "")
    if not is_open and not (says.other and says.other.quantity in (PRESSURE, DISTANCE)):
        return column
    parameter, context = (of_rows, "cells") if of_rows is not None else (facts.parameter, "title")
    stated = describe(parameter or "")
    if says.role in ("value", "elevation") and parameter:
        role = stated.role if stated.role in MEASURED else "unknown"
        role = role if says.role == "value" or role == "other" else says.role
        says = replace(says, role=role, other=stated.other, words=says.words | stated.words & AIR_WORDS)
        column = replace(column, role_from=context)
    elif says.role == "value" and not says.unit and not facts.unit:
        title = [describe(cell) for row in grid.title for cell in row]
        if not any(line.role == "stage" for line in title) and any(line.other for line in title):
            shared = layout.first("other") or any(line.role == "elevation" for line in title)
            flow = None if shared else unit_in_title(grid.title, "discharge", ())
            says = replace(says, role="unknown", other=NotLevel(DISCHARGE, flow.symbol) if flow else None)
    if not says.unit and not (says.other and says.other.unit):
        titled = describe(f"({facts.unit})" if facts.unit else "")
        # A title's unit that is no length belongs to another column, if there is one for it.
        other = stated.other if of_rows else None if is_open and layout.first("other") else titled.other
        if says.other and not (other and other.quantity == says.other.quantity):
            other = says.other
        # The rows' own unit comes first, and then the title's field, before a unit in the parameter's name.
        unit = (stated.unit if of_rows else None) or titled.unit or stated.unit
        says = replace(says, unit=unit, other=other)
        says = replace(says, unit_hint=says.unit_hint or stated.unit_hint)
        column = replace(column, unit_from=context if stated.unit or of_rows else "title")
    return replace(column, says=replace(says, role="other") if says.other and says.role else says)


def _refuse_codes(
    grid: Grid, layout: TableLayout, gauge: str, level: TableColumn, others: list[TableColumn]
) -> None:
    """Refuse a "Level" that holds a few whole numbers beside a column that looks measured: it is a status."""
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
                f"{gauge.replace('_', ' ')} with {_option_of(gauge)}."
            )


def _not_stage(grid: Grid, columns: list[TableColumn], measure: Measure) -> NotStageError:
    """The refusal of a table with no level. It says what the columns hold, and gives each remedy."""
    others = [(it, it.says.other) for it in columns if it.says.other and it.says.role]
    telling = [pair for pair in others if pair[1].quantity != ANOTHER_QUANTITY] or others
    causes = "".join(f"; {column} is {other}" for column, other in telling[:3])
    quantities = {other.quantity for column, other in others if not column.says.words & AIR_WORDS}
    remedies = []
    if DISTANCE in quantities and measure is Measure.LEVEL:
        remedies.append(
            "For a distance, give --distance-from the stage, in metres, of the point that it is measured "
            "from."
        )
    if PRESSURE in quantities and measure is Measure.LEVEL:
        remedies.append(
            "For the total pressure of an unvented logger, give --barometer the barometer's file, or "
            "--barometer-column its column in this one."
        )
    unknown = [it for it in columns if it.says.role in ("", "unknown", "code") and not it.says.other]
    unknown += [
        it
        for it, other in others
        if other.is_hint or (it.says.unit and other.quantity not in (PRESSURE, DISTANCE))
    ]
    if unknown := [it for it in unknown if key(it.name) != "record"]:
        remedies.append(
            f"If the {measure.value} is among {listed(unknown)}, give its heading or number to "
            f"{_option_of('stage', measure)}.{_or_wide('stage', measure) if len(unknown) > 1 else ''}"
        )
    wanted = "a stage" if measure is Measure.LEVEL else f"the {measure.value}"
    remedy = (
        " ".join(remedies)
        or f"Export the {'water level' if measure is Measure.LEVEL else measure.value} instead."
    )
    return NotStageError(f"{grid.source}: no column is known to be {wanted}{causes}. {remedy}")


def quality_columns(layout: TableLayout, stage: TableColumn) -> list[int]:
    """The indexes of the columns that hold the stage's quality codes.

    The first choice is a column called `quality`, then the codes that follow the stage, and then any codes
    that cannot belong to another measurement.
    """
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
