"""The kinds of table that hold verticals, told apart by their headings."""

from collections.abc import Sequence

from stageflow._errors import DataError
from stageflow._readers.gaugings import aquacalc, mf_pro, point_table
from stageflow._readers.gaugings.instrument import Part
from stageflow._readers.gaugings.roles import Chosen, has_verticals
from stageflow._register.reading import Reading
from stageflow._tables.heading_search import Search, is_column_number
from stageflow._tables.whole_table import Table, has_headings

WANTED = "the columns distance, depth and velocity (which --column ROLE=HEADING can name)"
_is_flowtracker2_export = has_headings(["st"], ["loc"], ["finald"])


def is_heading(cells: Sequence[str]) -> bool:
    instruments = mf_pro.is_heading, aquacalc.is_heading, _is_flowtracker2_export
    return has_verticals(cells, {}) or any(test(cells) for test in instruments)


def search(reading: Reading, chosen: Chosen) -> Search:
    def test(cells: Sequence[str]) -> bool:
        return is_heading(cells) or (bool(chosen) and has_verticals(cells, chosen))

    return Search(test, reading.sheet, reading.skip_rows, any(map(is_column_number, chosen.values())))


def read(table: Table, reading: Reading, chosen: Chosen) -> Part:
    if mf_pro.is_heading(table.headings):
        return mf_pro.read(table, reading)
    if aquacalc.is_heading(table.headings):
        return aquacalc.read(table, reading)
    if _is_flowtracker2_export(table.headings) and not chosen:
        raise DataError(
            f"{table.source}: this is the text export of a FlowTracker2, which is not read. "
            "Give the .ft file that it was made from."
        )
    return point_table.read(table, reading, chosen)
