"""A rating as a file gives it, and what the formats share in reading one."""

from dataclasses import dataclass, replace
from typing import Self

import polars as pl

from stageflow._errors import DataError
from stageflow._tables.description import Description
from stageflow._tables.scales import Scale
from stageflow._tables.whole_table import Table

_NO_VALUE = (-999.0, -9999.0, -99999.0, -999999.0)
_NOT_A_NUMBER = "{!r} is not a number; correct it or remove the row"
_MARKS = {"point": ".", "comma": ","}
_FINEST_STEP = 0.0101  # of the stage's unit: that of an expanded table


@dataclass(frozen=True)
class RatingPoints:
    """`points` has `stage` and `discharge`. They, the offsets and the breakpoints are in the file's units.

    `scales` has the stage's column and then the discharge's.
    """

    table: Table
    points: pl.DataFrame
    scales: dict[int, Scale]
    format: str | None = None
    interpolation: str | None = None
    offsets: tuple[float, ...] = ()
    breakpoints: tuple[float, ...] = ()

    @property
    def stage_unit(self) -> float:
        return next(iter(self.scales.values())).to_si

    @property
    def discharge_unit(self) -> float:
        return list(self.scales.values())[1].to_si

    def with_whole_offsets(self) -> Self:
        """Offsets that lack breakpoints are one if they are equal, or the rows too close for it to tell."""
        if len(self.breakpoints) == max(len(self.offsets) - 1, 0):
            return self
        expanded = (self.points["stage"].diff() <= _FINEST_STEP).all()
        if len(set(self.offsets)) == 1 or expanded:
            return replace(self, offsets=self.offsets[:1], breakpoints=())
        raise DataError(
            f"{self.table.source}: the rating has {len(self.offsets)} offsets and {len(self.breakpoints)} "
            "breakpoints, so where each applies is unknown. Give offsets and breakpoints in the register."
        )

    def description(self) -> Description:
        stage, discharge = pl.col("stage") * self.stage_unit, pl.col("discharge") * self.discharge_unit
        roles = {at: "discharge" if number else "stage" for number, at in enumerate(self.scales)}
        return Description.of(
            self.table, self.points.select(stage, discharge), roles, self.scales, self.format
        )


def without(table: Table, rows: pl.Series) -> Table:
    """The table less the rows that are true."""
    if not rows.any():
        return table
    keep = ~rows.fill_null(False)
    overflowing = None if table.overflowing is None else table.overflowing.filter(keep)
    cells = [column.filter(keep) for column in table.cells]
    return replace(table, cells=cells, rows=table.rows.filter(keep), overflowing=overflowing)


def two_columns(table: Table, scales: dict[int, Scale]) -> pl.DataFrame:
    """The points of a table that has a row for each."""
    stage, discharge = scales
    if table.rows.is_empty():
        raise DataError(f"{table.source}: there are no rows under the headings; give a row for each point.")
    refuse_overflow(table)
    points = pl.DataFrame(
        {"stage": numbers(table, stage, scales), "discharge": numbers(table, discharge, scales)}
    )
    for values, column in zip(points, scales, strict=True):
        refuse(table, values.is_null(), _NOT_A_NUMBER, column)
    return points


def numbers(table: Table, column: int, scales: dict[int, Scale]) -> pl.Series:
    """One of the columns in `scales`, whose first is the stage. Null where a cell is empty."""
    stage = next(iter(scales))
    small_stage = scales[stage].to_si > 0.01
    large = column != stage or not small_stage
    try:
        values, errors = table.numbers(column, large=large, markers=_NO_VALUE)
    except DataError as problem:
        # A mark in a stage in metres or feet is a decimal one, and semicolons go with decimal commas.
        seen = [
            name for name, mark in _MARKS.items() if table.text(stage).str.contains(mark, literal=True).any()
        ]
        if small_stage and len(seen) == 1 and (seen, table.separator) != (["point"], ";"):
            values, errors = table.numbers(column, large=True, decimal=seen[0], markers=_NO_VALUE)
        elif table.separator == ";":
            values, errors = table.numbers(column, markers=_NO_VALUE)
        else:
            cause = str(problem).partition(" Name the")[0]
            raise DataError(f"{cause} Write it with a decimal point and no other mark.") from None
    if errors is not None:
        refuse(table, errors.is_not_null(), _NOT_A_NUMBER, column)
    return values


def refuse_overflow(table: Table) -> None:
    if table.overflowing is not None:
        refuse(
            table,
            table.overflowing,
            f"has more cells than the {len(table.headings)} expected; check its separators",
        )


def refuse(table: Table, bad: pl.Series, reason: str, column: int = 0) -> None:
    """Stop at the first bad row. `reason` may have a place for its cell in `column`."""
    if bad.any():
        at = bad.arg_true()[0]
        place = f"{'line' if table.kind == 'text' else 'row'} {table.rows[at]}"
        raise DataError(f"{table.source}, {place}: {reason.format(str(table.text(column)[at] or '')[:80])}.")
