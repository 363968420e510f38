"""The printed rating table: a row for each tenth of stage, and a column for each hundredth to add to it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from stageflow._arrays import Floats
from stageflow._controls.ratings.files.rating_points import RatingPoints, numbers, refuse, refuse_overflow
from stageflow._errors import DataError
from stageflow._tables.scales import Scale, stated_scale, usual_unit
from stageflow._tables.unit_names import Heading
from stageflow._tables.whole_table import Table

_STEP = re.compile(r"\+?(?:\d{1,4}|\d{0,4}[.,]\d{1,9})(?:[eE][-+]?\d\d?)?")
_FEWEST_COLUMNS = 4


def is_heading(cells: Sequence[str]) -> bool:
    return bool(_steps(cells))


def _steps(cells: Sequence[str]) -> dict[int, float]:
    """The headings, after the first, that rise evenly from zero, by their places."""
    steps = {at: float(cell.replace(",", ".")) for at, cell in enumerate(cells) if _STEP.fullmatch(cell)}
    if len(steps) < _FEWEST_COLUMNS or 0 in steps or max(steps) - min(steps) != len(steps) - 1:
        return {}
    values = np.array(list(steps.values()))
    return steps if values[1] > 0 and np.allclose(values, values[1] * np.arange(len(values))) else {}


def read(table: Table, units: str | None) -> RatingPoints:
    steps = _steps(table.headings)
    corner = " ".join(table.headings[: min(steps)])
    if table.separator == " ":  # the words of the corner are not columns
        shift = min(steps) - 1
        table = replace(table, headings=[corner, *table.headings[min(steps) :]])
        steps = {at - shift: step for at, step in steps.items()}
    if table.rows.len() < 2:
        raise DataError(f"{table.source}: the rating has under two rows. Give one for each step of stage.")
    refuse_overflow(table)
    # A star marks a point that the rating was drawn through.
    table = replace(table, cells=[table.text(at).str.strip_chars("* ") for at in range(len(table.cells))])
    if table.separator == " ":
        table = _aligned(table, list(steps))
    stage_scale, flow_scale = _scales(table, corner, units)
    found = {0: stage_scale} | dict.fromkeys(steps, flow_scale)
    rows = numbers(table, 0, found)
    refuse(table, rows.is_null(), "there is no stage; give it or remove the row")
    stages = rows.to_numpy()[:, None] + _added(table, rows.to_numpy(), np.array(list(steps.values())))
    flows = np.column_stack([numbers(table, at, found).to_numpy() for at in steps])
    points = pl.DataFrame({"stage": stages.ravel(), "discharge": flows.ravel()}, nan_to_null=True)
    points = points.drop_nulls().with_columns(pl.col("stage").round(9))
    return RatingPoints(table, points.unique(maintain_order=True), found, "rating matrix")


def _aligned(table: Table, columns: list[int]) -> Table:
    """Between spaces an empty cell leaves no trace, so the short first row of a rating is moved right."""
    cells = np.array([column.to_list() for column in table.cells], object).T
    filled = np.array([sum(cell is not None for cell in row[columns]) for row in cells])
    short = filled < len(columns)
    unsure = np.append(short[:-1], False)
    unsure[0] &= len(table.headings) > len(columns) + 1
    refuse(table, pl.Series(unsure), "it is not plain which cells are empty; put commas between them")
    cells[0, columns] = np.roll(cells[0, columns], len(columns) - filled[0])
    return replace(table, cells=[pl.Series(column.tolist(), dtype=pl.String) for column in cells.T])


def _scales(table: Table, corner: str, units: str | None) -> tuple[Scale, Scale]:
    """From the corner, as in "Stage (m) / Flow (l/s)", or the title. None is assumed across systems."""
    parts = [part for part in re.split(r"(?<=[)\]])\s*[/\\,;]?\s*|\s[/\\]\s", corner) if part]
    heading = Heading.of(parts[0] if parts else "")
    headings = [parts[0] if heading.stated else "stage", parts[1] if len(parts) > 1 else "discharge"]
    if heading.unit and heading.unit.quantity == "discharge":
        headings = [parts[1] if len(parts) > 1 else "stage", parts[0]]
    labelled = replace(table, headings=headings)
    stated = stated_scale(labelled, 0, "length"), stated_scale(labelled, 1, "discharge")
    stage = stated[0] or Scale(usual_unit(units or "m", "length"), "assumed")
    flow = stated[1] or Scale(usual_unit(units or "m", "discharge"), "assumed")
    if not all(stated) and stage.unit.customary != flow.unit.customary:
        raise DataError(
            f"{table.source}: the file states the unit of only one of stage and discharge, and not in the "
            "system expected. Put a line such as 'Stage in ft; discharge in ft3/s' above the table."
        )
    return stage, flow


def _added(table: Table, rows: Floats, steps: Floats) -> Floats:
    """What each column adds to its row's stage. Columns headed 0 to 9 are the stage's next figure."""
    gap = float(np.diff(rows).min())
    if gap > 0 and steps[-1] <= gap * (1 + 1e-6):
        return steps
    if gap > 0 and steps.tolist() == list(range(10)):
        return steps * gap / 10
    raise DataError(
        f"{table.source}: the rows rise by as little as {gap:g}, but the columns add up to {steps[-1]:g}. "
        "Put the rows in rising order, and head each column with what it adds to the row's stage."
    )
