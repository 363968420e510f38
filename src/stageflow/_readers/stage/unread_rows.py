"""Rows that give no record: each is empty, a remark, the headings again, or else counted and located."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stageflow._errors import DataError
from stageflow._readers.stage.findings import Findings
from stageflow._readers.stage.headings import key
from stageflow._readers.stage.layout import Layout, heading_score
from stageflow._register.reading import Reading
from stageflow._tables.grid import Block, Grid, tidy, trimmed
from stageflow._tables.times import DAY_NUMBERS, is_day_number

_SURPLUS = "there are more cells than headings, as with a decimal comma outside quotes; left out."


def is_empty(cells: pl.Series) -> NDArray[np.bool_]:
    if cells.null_count() == len(cells):
        return np.ones(len(cells), np.bool_)
    return trimmed(cells).is_null().to_numpy()


def account_for(
    block: Block, timed: NDArray[np.bool_], grid: Grid, layout: Layout, reading: Reading, findings: Findings
) -> None:
    """The block holds the rows that were left out; those that are `timed` had too many cells."""
    filled = np.array([~is_empty(cells) for cells in block.cells]).any(axis=0)
    # A "#" starts a remark, but also a spreadsheet's error, and the row of a column too narrow for its dates.
    remark = (
        trimmed(block.cells[0]).str.contains(r"^#(?:$|[^#A-Z]|#[^#]|[A-Z][a-z])").fill_null(False).to_numpy()
    )
    when = trimmed(block.cells[layout.time.index]).fill_null("")
    lost = filled & ~remark
    for at in np.flatnonzero(filled & ~when.str.contains(r"^\d").to_numpy())[:1000]:
        lost[at] &= not _repeats_headings(block, at, grid, layout, reading)
    for rows in (lost & ~timed, lost & timed):
        if rows.any():
            at = int(rows.argmax())
            untimed = DAY_NUMBERS if is_day_number(when[at]) else "the time cannot be read; left out."
            example = (grid.separator or ",").join(tidy(block.row(at)))
            findings.add_unreadable(grid, _SURPLUS if timed[at] else untimed, block.rows[rows], example)


def _repeats_headings(block: Block, at: int, grid: Grid, layout: Layout, reading: Reading) -> bool:
    """Joined files repeat their headings. Under other headings or another title, rows may mean anything."""
    cells, facts = tidy(block.row(at)), layout.facts
    same = list(map(key, cells)) == list(map(key, grid.headings))
    titled = facts.station or facts.unit or facts.zone or facts.parameter or layout.last_heading_row
    if (same and titled) or (not same and heading_score(cells, reading) >= 1):
        raise DataError(
            f"{grid.place(block.rows[at])}: a second table starts here, which may be of another "
            "station or unit. Put each table in a file of its own."
        )
    return same
