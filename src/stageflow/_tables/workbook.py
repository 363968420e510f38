"""Workbooks (.xlsx, .xlsb, .xls, .ods). Every cell becomes text that says exactly what it holds."""

import contextlib
import dataclasses
import importlib.util
import io
import itertools
import marshal
import re
import signal
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, cast

from stageflow._errors import DataError
from stageflow._problems import first_few
from stageflow._tables import size_limits, workbook_process
from stageflow._tables.grid import BLOCK_CELLS, Grid, NoTableError, RowBlock
from stageflow._tables.heading_search import Search, Start, start_of_values
from stageflow._tables.unit_names import key

_ROWS_AT_ONCE = 50_000

_Row = tuple[int, list[str]]


def grids(file: IO[bytes], source: str, search: Search) -> Iterator[Grid]:
    """The table of each sheet that has one."""
    found = False
    with contextlib.closing(_Workbook(_content(file, source), source)) as book:
        names = book.sheet_names()
        for at in chosen_sheets(names, search.sheet, source):
            name = f"{source}, sheet {names[at]!r}" if len(names) > 1 else source
            if grid := _grid(book.rows(at), name, search):
                found = True
                yield dataclasses.replace(grid, sheet=names[at])
    if not found:
        raise NoTableError(f"its sheets are {first_few(list(map(repr, names)), 20)}")


class _Workbook:
    """A workbook, read by the child process in `workbook_process`."""

    def __init__(self, content: bytes, source: str) -> None:
        library = importlib.util.find_spec("python_calamine")
        if library is None or library.origin is None:
            raise DataError(f"{source}: reading a workbook needs python-calamine. Install that package.")
        settings = (
            Path(library.origin).parents[1],
            size_limits.WORKBOOK_MEMORY,
            size_limits.COLUMNS,
            size_limits.LINE_BYTES,
        )
        command = [sys.executable, "-I", "-S", workbook_process.__file__, *map(str, settings)]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        self._requests = cast(IO[bytes], self._process.stdin)
        self._replies = cast(IO[bytes], self._process.stdout)
        self._source, self._within_sheet = source, False
        self._send(content)

    def sheet_names(self) -> list[str]:
        return self._receive()

    def rows(self, sheet: int) -> Iterator[_Row]:
        while self._within_sheet:
            self._within_sheet = bool(self._receive())
        self._send(sheet)
        self._within_sheet = True
        while rows := self._receive():
            yield from rows
        self._within_sheet = False

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._replies.close()
        with contextlib.suppress(OSError):
            self._requests.close()

    def _send(self, value: Any) -> None:
        with contextlib.suppress(OSError):  # if the process has ended, `_receive` says why
            self._requests.write(marshal.dumps(value))
            self._requests.flush()

    def _receive(self) -> list[Any]:
        try:
            reply = marshal.loads(marshal.load(self._replies))
        except EOFError:
            out_of_memory = self._process.wait() == -signal.SIGABRT
            reply = workbook_process.TOO_LARGE if out_of_memory else "its structure is broken"
        if isinstance(reply, list):
            return reply
        refusals = {
            workbook_process.PROTECTED: "the workbook has a password. Save it without one.",
            workbook_process.TOO_LARGE: "a sheet takes more memory than the limit of "
            f"{size_limits.WORKBOOK_MEMORY >> 20} MiB. Delete stray cells far from the table, or save it as "
            "CSV.",
            workbook_process.TOO_WIDE: f"a sheet has more than the limit of {size_limits.COLUMNS:,} columns. "
            "Keep only the columns that are needed.",
            workbook_process.LONG_ROW: f"a row has more than the limit of {size_limits.LINE_BYTES:,} "
            "characters. Check that the sheet is a table.",
        }
        raise DataError(f"{self._source}: {refusals.get(reply) or _damaged(reply)}")


def _damaged(problem: object) -> str:
    return f"the workbook is damaged ({problem}). Save it again, or as CSV."


def _content(file: IO[bytes], source: str) -> bytes:
    content = file.read(size_limits.WORKBOOK_BYTES + 1)
    size = len(content)
    if content.startswith(b"PK") and size <= size_limits.WORKBOOK_BYTES:
        try:
            parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
        except (zipfile.BadZipFile, ValueError, NotImplementedError) as problem:
            raise DataError(f"{source}: {_damaged(problem)}") from None
        size = sum(part.file_size for part in parts)
    if size > size_limits.WORKBOOK_BYTES:
        raise DataError(
            f"{source}: the workbook unpacks to {size >> 20:,} MiB or more, past the limit of "
            f"{size_limits.WORKBOOK_BYTES >> 20:,} MiB. Save the sheet as CSV."
        )
    return content


def chosen_sheets(names: list[str], sheet: str | int | None, source: str) -> list[int]:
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
    best, start, cells = 0.0, None, 0
    for row in itertools.islice(rows, size_limits.TITLE_LINES):
        head.append(row)
        if (score := float(search.test(row[1]))) > best:
            best, start = score, Start(len(head) - 1, len(head), len(row[1]))
        cells += len(row[1])
        if best >= 1 or cells > size_limits.TITLE_CELLS:
            break
    if search.headings_optional and best < search.enough:
        start = start_of_values([cells for _, cells in head], search.test) or start
    if start is None:
        return None
    above = start.values if start.heading is None else start.heading
    title, below = [cells for _, cells in head[:above]], head[above:]
    number, headings = (None, [""] * start.width) if start.heading is None else below.pop(0)
    headings = search.widened(title, headings)
    body = itertools.chain(below, rows)
    at_once = min(_ROWS_AT_ONCE, BLOCK_CELLS // len(headings))
    batches = iter(lambda: list(itertools.islice(body, at_once)), [])
    # A note beside the table cannot have shifted any cell, as a surplus separator in text would.
    blocks = (
        RowBlock.of([(n, row[: len(headings)]) for n, row in batch], len(headings)) for batch in batches
    )
    return Grid(source, "workbook", title, headings, blocks, heading_row=number)
