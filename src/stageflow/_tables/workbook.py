"""Excel workbooks, read a row at a time. Every cell becomes text that says exactly what it holds."""

import contextlib
import datetime as dt
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from stageflow._errors import DataError, StageflowError
from stageflow._tables import limits
from stageflow._tables.grid import Block, Grid, HeadingTest, NoTableError, check_width, tidy

_ROWS_AT_ONCE = 50_000
_SHEET_ROWS = 1 << 20  # Excel's own limit

_Row = tuple[int, list[str]]


def grids(file: IO[bytes], source: str, test: HeadingTest) -> Iterator[Grid]:
    """The table of each sheet that has one."""
    import openpyxl

    with _damage(source):
        _check_package(file, source)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not needed
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    found = False
    for sheet in book.worksheets:
        name = f"{source}, sheet {sheet.title!r}" if len(book.worksheets) > 1 else source
        if grid := _grid(_rows(sheet, name), name, test):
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


def _grid(rows: Iterator[_Row], source: str, test: HeadingTest) -> Grid | None:
    head: list[_Row] = []
    best, found = 0.0, 0
    for row in itertools.islice(rows, limits.TITLE_LINES):
        head.append(row)
        if (score := float(test(row[1]))) > best:
            best, found = score, len(head) - 1
            if best >= 1:
                break
    if not best:
        return None
    headings, body = head[found][1], itertools.chain(head[found + 1 :], rows)
    batches = iter(lambda: list(itertools.islice(body, _ROWS_AT_ONCE)), [])
    # A note beside the table cannot have shifted any cell, as a surplus separator in text would.
    blocks = (Block.of([(n, row[: len(headings)]) for n, row in batch], len(headings)) for batch in batches)
    return Grid(source, "workbook", [cells for _, cells in head[:found]], headings, blocks)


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
