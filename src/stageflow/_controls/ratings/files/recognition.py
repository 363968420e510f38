"""Tells the formats of rating files apart by their content."""

from collections.abc import Sequence
from dataclasses import replace

from stageflow._controls.ratings.files import matrix, two_column, usgs_rating
from stageflow._controls.ratings.files.rating_points import RatingPoints, without
from stageflow._errors import DataError
from stageflow._problems import first_few
from stageflow._storage.location import Location
from stageflow._tables.description import Description
from stageflow._tables.file_kinds import opened, start_of
from stageflow._tables.heading_search import Search, holds_values
from stageflow._tables.whole_table import Table, tables_in

_MOST_SENTENCES = 4
_ERROR_VALUE = r"^#(?:[A-Z/0]+[!?]|N/A)"  # of a spreadsheet


def one_rating(place: Location, units: str, sheet: str | None) -> RatingPoints:
    """The rating of a file that a register names."""
    try:
        tables = _tables(place, sheet, None)
    except DataError as problem:
        if isinstance(cause := problem.__context__, FileNotFoundError):
            raise DataError(f"cannot read {place} ({cause.strerror or cause}); check the name") from None
        raise
    if len(tables) > 1:
        names = first_few([repr(table.sheet) for table in tables], 20)
        raise DataError(f"{place}: the sheets {names} each hold a rating. Choose one with the key sheet.")
    return _read(tables[0], units, None)


def describe_rating(
    place: Location, units: str | None, sheet: str | None = None, skip_rows: int | None = None
) -> list[Description]:
    """What `inspect` shows. Raises `DataError` if the file holds no rating."""
    return [_read(table, units, "--units").description() for table in _tables(place, sheet, skip_rows)]


def _is_heading(cells: Sequence[str]) -> bool:
    return matrix.is_heading(cells) or two_column.is_heading(cells)


def _tables(place: Location, sheet: str | None, skip_rows: int | None) -> list[Table]:
    with opened(place) as file:
        start = start_of(file, 65536).replace(b"\0", b"")
        if not start.strip():
            raise DataError(f"{place}: the file has no rows; give stage and discharge on each line.")
        if b"<rating-spec" in start:
            raise DataError(
                f"{place}: this is a CWMS ratings file, which may hold several dated ratings and shifts, "
                "and is not read. Save the points of one as CSV, and give its offsets in the register."
            )
        sentences: list[list[str]] = []

        def search() -> list[Table]:
            def test(cells: Sequence[str]) -> bool:
                return _is_heading(cells) and list(cells) not in sentences

            file.seek(0)
            how = Search(test, sheet, skip_rows, headings_optional=True)
            return [
                _unremarked(table, start) for table in tables_in(file, str(place), how, two_column.WANTED)
            ]

        # A title such as "Stage in ft, discharge in cfs" passes for the headings, but heads no numbers.
        tables = first = search()
        for _ in range(_MOST_SENTENCES):
            doubted = [table.headings for table in tables if _is_heading(table.headings)]
            if not doubted or any(map(_is_rating, tables)):
                break
            sentences += doubted
            try:
                tables = search()
            except DataError:
                break
    return list(filter(_is_rating, tables)) or [max(first, key=lambda table: _is_heading(table.headings))]


def _unremarked(table: Table, start: bytes) -> Table:
    """A line that opens with # is a remark, whatever separators it holds, unless it is the headings."""
    first = table.text(0)
    if (remarks := first.str.starts_with("#")).any():
        table = without(table, remarks & ~first.str.contains(_ERROR_VALUE))
    if table.kind != "text" or table.heading_row is None or _is_heading(table.headings):
        return table
    line = b"".join(start.splitlines()[table.heading_row - 1 : table.heading_row])
    if not line.lstrip(b'\xef\xbb\xbf\xff\xfe" ').startswith(b"#"):
        return table
    cells = [column for at, column in enumerate(table.cells) if at < 2 or column.count()]
    title = [*table.title, ["#", *table.headings]]
    return replace(table, title=title, headings=[""] * len(cells), cells=cells, heading_row=None)


def _is_rating(table: Table) -> bool:
    first_row = [str(cell) for column in table.cells for cell in column.head(1) if cell is not None]
    return _is_heading(table.headings) and holds_values(first_row)


def _read(table: Table, units: str | None, option: str | None) -> RatingPoints:
    if usgs_rating.is_heading(table.headings):
        return usgs_rating.read(table)
    return (
        matrix.read(table, units)
        if matrix.is_heading(table.headings)
        else two_column.read(table, units, option)
    )
