"""A program that reads a workbook with calamine, and writes the text of its cells.

Calamine holds a sheet whole, out to its farthest cell, and ends the process if memory runs out. So it runs
apart, under a limit. To start quickly this program imports nothing of stageflow.

Standard input is the workbook and then, one at a time, the places of the sheets wanted. Standard output is
the sheets' names and then, for each sheet, lists of numbered rows that end with an empty list. A string in
place of any list says why the workbook cannot be read. All of these are in `marshal` format.
"""

import contextlib
import datetime as dt
import io
import itertools
import marshal
import posixpath
import re
import sys
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

PROTECTED, TOO_LARGE, TOO_WIDE, LONG_ROW = "protected", "too large", "too wide", "long row"
_CELLS_AT_ONCE = 200_000
_DRIFT = dt.timedelta(milliseconds=20)  # of a column filled by adding a fraction of a day

Place = tuple[int, int]  # row and column, from 0


def text_of(value: Any) -> str:
    """Exactly what a cell holds."""
    if isinstance(value, str):
        return " ".join(value.split())
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e16 else str(value)
    if isinstance(value, dt.datetime):
        whole = (value + dt.timedelta(milliseconds=500)).replace(microsecond=0)
        return (whole if abs(whole - value) <= _DRIFT else value).isoformat(" ")
    if isinstance(value, dt.date):
        return f"{value} 00:00:00"
    if isinstance(value, dt.timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return str(value)


def shown_otherwise(content: bytes, sheet: str) -> dict[Place, str]:
    """The cells of an .xlsx sheet that calamine does not give as they are shown.

    Those are errors such as #N/A, which it leaves empty, and ids such as 007 that were typed as numbers.
    """
    if not content.startswith(b"PK"):
        return {}
    package = zipfile.ZipFile(io.BytesIO(content))
    if (part := _part_of(package, sheet)) is None:
        return {}
    digits = _padded_styles(package)
    marks = rb"""\bt=["']e["']""" + b"".join(rb"""|\bs=["']%d["']""" % style for style in digits)
    cell = re.compile(
        rb"<(?:\w+:)?c (?=[^<>]*(?:%b))([^<>]*[^/])>(?:<[^<>]*f\b[^<>]*>[^<>]*)*<[\w:]*v>([^<]*)" % marks
    )
    shown = {}
    for rows in _whole_rows(package, part):
        for match in cell.finditer(rows) if digits or b't="e"' in rows or b"t='e'" in rows else ():
            attributes = dict(re.findall(r"""(\w+)=["']([^"']*)""", match[1].decode()))
            place, value = _place(attributes.get("r", "")), match[2].decode()
            if place and attributes.get("t") == "e":
                shown[place] = value
            elif place and attributes.get("t", "n") == "n" and value.isdigit():
                shown[place] = value.zfill(digits.get(int(attributes.get("s", -1)), 0))
    return shown


def _part_of(package: zipfile.ZipFile, sheet: str) -> str | None:
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(package.namelist()):
        return None
    sheets = ElementTree.fromstring(package.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    ids = [
        it.get(name) for it in sheets if it.get("name") == sheet for name in it.attrib if name.endswith("}id")
    ]
    for link in ElementTree.fromstring(package.read("xl/_rels/workbook.xml.rels")):
        part = posixpath.normpath(posixpath.join("/xl", link.get("Target", ""))).lstrip("/")
        if link.get("Id") in ids and part in package.namelist():
            return part
    return None


def _padded_styles(package: zipfile.ZipFile) -> dict[int, int]:
    """How many digits each style shows, where its format is all zeros."""
    if "xl/styles.xml" not in package.namelist():
        return {}
    styles = ElementTree.fromstring(package.read("xl/styles.xml"))
    codes = {it.get("numFmtId"): it.get("formatCode", "") for it in styles.iterfind("{*}numFmts/{*}numFmt")}
    used = (codes.get(it.get("numFmtId"), "") for it in styles.iterfind("{*}cellXfs/{*}xf"))
    return {style: len(code) for style, code in enumerate(used) if re.fullmatch("00+", code)}


def _whole_rows(package: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    with package.open(part) as file:
        rest = b""
        while chunk := file.read(8 << 20):
            rows, _, rest = (rest + chunk).rpartition(b"row>")
            yield rows


def _place(reference: str) -> Place | None:
    if not (parts := re.fullmatch(r"([A-Z]{1,3})([0-9]{1,7})", reference)):
        return None
    column = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(parts[1])))
    return int(parts[2]) - 1, column - 1


def rows_of(book: Any, at: int, content: bytes, columns: int, length: int) -> Iterator[Any]:
    """Lists of the rows that are not empty, each with its number and without its trailing empty cells."""
    sheet = book.get_sheet_by_index(at)
    if sheet.start is None:
        return
    left, width = sheet.start[1], sheet.end[1] + 1
    if width > columns:
        yield TOO_WIDE
    shown = shown_otherwise(content, sheet.name)
    amended = {row for row, _ in shown}
    numbered = enumerate(sheet.iter_rows())
    while batch := list(itertools.islice(numbered, _CELLS_AT_ONCE // width + 1)):
        rows = []
        for row, values in batch:
            if row not in amended and values.count("") == len(values):
                continue
            if sum(len(value) for value in values if type(value) is str) > length:
                yield LONG_ROW
            cells = [""] * (left if len(values) < width else 0) + list(map(text_of, values))
            if row in amended:
                cells = [shown.get((row, column), cell) for column, cell in enumerate(cells)]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((row + 1, cells))
        if rows:
            yield rows


def send(value: Any) -> None:
    sys.stdout.buffer.write(marshal.dumps(marshal.dumps(value)))  # as bytes, which are read in one call
    sys.stdout.buffer.flush()
    if isinstance(value, str):
        sys.exit()


def main(library: str, memory: int, columns: int, length: int) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has such a limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    sys.path.append(library)
    import python_calamine as calamine

    try:
        content = marshal.load(sys.stdin.buffer)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        kinds = [sheet.typ == calamine.SheetTypeEnum.WorkSheet for sheet in book.sheets_metadata]
        places = list(itertools.compress(itertools.count(), kinds))
        send([book.sheet_names[at] for at in places])
        while True:
            for rows in rows_of(book, places[marshal.load(sys.stdin.buffer)], content, columns, length):
                send(rows)
            send([])
    except calamine.PasswordError:
        send(PROTECTED)
    except MemoryError:
        send(TOO_LARGE)
    except Exception as problem:  # the zip, XML and workbook layers each have errors of their own
        send(TOO_LARGE if "limit exceeded" in str(problem) else str(problem)[:200])


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
