"""Rows that give no record: each is empty, a remark, the headings again, or else counted and located."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stageflow._errors import DataError
from stageflow._readers.stage.findings import Findings
from stageflow._readers.stage.layout import Layout, search_for
from stageflow._register.reading import Reading
from stageflow._tables.grid import Block, Grid, tidy, trimmed
from stageflow._tables.search import HeadingTest
from stageflow._tables.units import key

_UNTIMED = "the time cannot be read; left out. If all are written so, give --time-format."
_SURPLUS = "there are more cells than headings, as with a decimal comma outside quotes; left out."


def is_empty(cells: pl.Series) -> NDArray[np.bool_]:
    if cells.null_count() == len(cells):
        return np.ones(len(cells), np.bool_)
    return trimmed(cells).is_null().to_numpy()


def account_for(
    block: Block, timed: NDArray[np.bool_], grid: Grid, layout: Layout, reading: Reading, findings: Findings
) -> None:
    """The block holds the rows that were left out; those that are `timed` had too many cells."""
    filled = np.zeros(len(block.rows), np.int32)
    for cells in block.cells:
        if cells.null_count() < len(cells):
            filled += ~is_empty(cells)
    # A "#" starts a remark, but also a spreadsheet's error, and the row of a column too narrow for its dates.
    remark = (
        trimmed(block.cells[0]).str.contains(r"^#(?:$|[^#A-Z]|#[^#]|[A-Z][a-z])").fill_null(False).to_numpy()
    )
    when = trimmed(block.cells[layout.timing.columns[0].index]).fill_null("")
    worded = (filled > 0) & ~when.str.contains(r"^\d").to_numpy()
    lost = (filled > 0) & ~remark
    if layout.facts.footnotes:
        lost &= ~(worded & (filled == 1) & (when != "").to_numpy())
    test = search_for(reading).test
    for at in np.flatnonzero(worded & (filled > 1))[:1000]:
        lost[at] &= not _repeats_headings(block, at, grid, layout, test)
    for rows in (lost & ~timed, lost & timed):
        if rows.any():
            at = int(rows.argmax())
            example = (grid.separator or ",").join(tidy(block.row(at)))
            findings.add_unreadable(grid, _SURPLUS if timed[at] else _UNTIMED, block.rows[rows], example)


def _repeats_headings(block: Block, at: int, grid: Grid, layout: Layout, test: HeadingTest) -> bool:
    """Joined files repeat their headings. Under other headings or another title, rows may mean anything."""
    cells, facts = tidy(block.row(at)), layout.facts
    same = len(cells) == len(grid.headings) and list(map(key, cells)) == list(map(key, grid.headings))
    titled = facts.station or facts.unit or facts.zone or facts.parameter or layout.last_heading_row
    if (same and titled) or (not same and test(cells) >= 1):
        raise DataError(
            f"{grid.place(block.rows[at])}: a second table starts here, which may be of another "
            "station or unit. Put each table in a file of its own."
        )
    return same
