"""Opens a file and tells its kind from its content."""

import contextlib
import gzip
import io
import zlib
from collections.abc import Iterator
from typing import IO, cast

from stageflow._errors import DataError
from stageflow._location import Location
from stageflow._tables import delimited, parquet, text, workbook
from stageflow._tables.grid import Grid
from stageflow._tables.search import HeadingTest, Search

_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"%PDF": "a PDF document",
    b"<?xml": "an XML document",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b'{"': "JSON",
    b"[{": "JSON",
}


@contextlib.contextmanager
def opened(place: Location) -> Iterator[IO[bytes]]:
    """The file, unpacked if it is gzip. A failure of the storage, now or later, is a `DataError`."""
    try:
        with place.open() as raw:
            file = raw if raw.seekable() else io.BytesIO(raw.read())
            yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if start_of(file, 2) == b"\x1f\x8b" else file
    except (OSError, EOFError, zlib.error) as problem:
        reason = getattr(problem, "strerror", None) or problem
        raise DataError(
            f"{place}: cannot read the file ({reason}). Check its name and that it is whole."
        ) from None


def start_of(file: IO[bytes], size: int) -> bytes:
    start = file.read(size)
    file.seek(0)
    return start


def is_text(file: IO[bytes], source: str) -> bool:
    start = start_of(file, 16)
    for mark, kind in _NOT_READ.items():
        if start.lower().startswith(mark.lower()):
            raise DataError(f"{source}: this is {kind}, which cannot be read. Save it as CSV or .xlsx.")
    return not start.startswith((b"PAR1", b"PK\x03\x04"))


def grids(file: IO[bytes], source: str, search: Search | HeadingTest) -> Iterator[Grid]:
    """Each table of the file. Raises `NoTableError`, saying what is there instead, if it has none."""
    search = search if isinstance(search, Search) else Search(search)
    if is_text(file, source):
        yield delimited.grid(text.pieces(file, source), source, search)
    elif start_of(file, 4) == b"PAR1":
        yield parquet.grid(file, source, search)
    else:
        yield from workbook.grids(file, source, search)
