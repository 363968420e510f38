"""Excel workbooks, read a row at a time. Every cell becomes text that says exactly what it holds."""

import contextlib
import datetime as dt
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from stageflow._errors import DataError, StageflowError
from stageflow._problems import first_few
from stageflow._tables import limits
from stageflow._tables.grid import Block, Grid, NoTableError, check_width, tidy
from stageflow._tables.search import Search, Start, start_of_values
from stageflow._tables.units import key

_ROWS_AT_ONCE = 50_000
_SHEET_ROWS = 1 << 20  # Excel's own limit

_Row = tuple[int, list[str]]


def grids(file: IO[bytes], source: str, search: Search) -> Iterator[Grid]:
    """The table of each sheet that has one."""
    import openpyxl

    with _damage(source):
        _check_package(file, source)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not needed
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    found = False
    for at in _chosen([sheet.title for sheet in book.worksheets], search.sheet, source):
        sheet = book.worksheets[at]
        name = f"{source}, sheet {sheet.title!r}" if len(book.worksheets) > 1 else source
        if grid := _grid(_rows(sheet, name), name, search):
            found = True
            yield grid
    if not found:
        raise NoTableError(f"its sheets are {', '.join(map(repr, book.sheetnames))}")


@contextlib.contextmanager
def _damage(source: str) -> Iterator[None]:
    try:
        yield
    except StageflowError:
        raise
    except Exception as problem:  # the zip, XML and workbook layers each have errors of their own
        raise DataError(f"{source}: the workbook is damaged ({problem}). Save it again, or as CSV.") from None


def _check_package(file: IO[bytes], source: str) -> None:
    with zipfile.ZipFile(file) as package:
        parts = package.infolist()
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise DataError(f"{source}: this zip file is not an .xlsx workbook. Unpack it, or save it as CSV.")
    # The zip reader stops at each part's declared size, so the declared sizes can be trusted.
    if (size := sum(part.file_size for part in parts)) > limits.WORKBOOK_BYTES:
        raise DataError(
            f"{source}: the workbook unpacks to {size >> 20:,} MiB, more than the limit of "
            f"{limits.WORKBOOK_BYTES >> 20:,} MiB. Save the sheet as CSV."
        )


def _rows(sheet: Any, source: str) -> Iterator[_Row]:
    with _damage(source):
        sheet.reset_dimensions()  # some writers declare too few rows
        for number, row in enumerate(sheet.iter_rows(), 1):
            if number > _SHEET_ROWS:
                raise ValueError("it has more rows than a sheet can hold")
            if cells := tidy(map(_text, row)):
                check_width(len(cells), source)
                yield number, cells


def _chosen(names: list[str], sheet: str | int | None, source: str) -> list[int]:
    """The places of the sheets to read. A sheet is asked for by its name, or else by its number from 1."""
    if sheet is None:
        return list(range(len(names)))
    wanted = str(sheet)
    for simple in (str, key):
        if found := [at for at, name in enumerate(names) if simple(name) == simple(wanted) != ""]:
            return found[:1]
    if re.fullmatch(r"[0-9]{1,6}", wanted) and 0 < int(wanted) <= len(names):
        return [int(wanted) - 1]
    raise DataError(
        f"{source}: there is no sheet {wanted!r}. Give one of {first_few(list(map(repr, names)), 20)}."
    )


def _grid(rows: Iterator[_Row], source: str, search: Search) -> Grid | None:
    rows = itertools.dropwhile(lambda row: row[0] <= (search.skip_rows or 0), rows)
    head: list[_Row] = []
    best, start = 0.0, None
    for row in itertools.islice(rows, limits.TITLE_LINES):
        head.append(row)
        if (score := float(search.test(row[1]))) > best:
            best, start = score, Start(len(head) - 1, len(head), len(row[1]))
            if best >= 1:
                break
    if best < 1 and search.headings_optional:
        start = start_of_values([cells for _, cells in head], search.test) or start
    if start is None:
        return None
    if start.heading is None:
        title, (number, headings), below = (
            head[: start.values],
            (None, [""] * start.width),
            head[start.values :],
        )
    else:
        title, (number, headings), below = (
            head[: start.heading],
            head[start.heading],
            head[start.heading + 1 :],
        )
    body = itertools.chain(below, rows)
    batches = iter(lambda: list(itertools.islice(body, _ROWS_AT_ONCE)), [])
    # A note beside the table cannot have shifted any cell, as a surplus separator in text would.
    blocks = (Block.of([(n, row[: len(headings)]) for n, row in batch], len(headings)) for batch in batches)
    return Grid(source, "workbook", [cells for _, cells in title], headings, blocks, heading_row=number)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, dt.datetime):
        # A column filled by adding a fraction of a day drifts by milliseconds.
        whole = (value + dt.timedelta(milliseconds=500)).replace(microsecond=0)
        return (whole if abs(whole - value) <= dt.timedelta(milliseconds=20) else value).isoformat(" ")
    if isinstance(value, dt.timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, int) and set(cell.number_format) == {"0"}:
        return str(value).zfill(len(cell.number_format))  # the id 007, typed as a number
    return str(value)
