"""Opens a file and tells its kind from its content."""

import contextlib
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from typing import IO, Literal, cast

from stageflow._errors import DataError
from stageflow._storage.location import Location
from stageflow._tables import delimited, size_limits, text
from stageflow._tables.grid import Grid
from stageflow._tables.heading_search import HeadingTest, Search

Kind = Literal["text", "workbook", "parquet", "xml", "json"]

_BINARY: dict[bytes, Kind] = {b"PAR1": "parquet", b"PK\x03\x04": "workbook", b"\xd0\xcf\x11\xe0": "workbook"}
_NOT_READ = {
    b"%PDF": "a PDF document",
    b"\x89HDF": "a NetCDF or HDF file",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"SQLite format": "an SQLite database",
    b"\xfd7zXZ": "packed with xz",
    b"7z\xbc\xaf": "packed with 7-Zip",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
}
_WEB_PAGE = re.compile(rb"(?i)(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html|table)")
# A heading such as <DATE> opens no document.
_XML = re.compile(rb"<\?xml|<!--|<!DOCTYPE|<[\w:.-]+\s+[\w:.-]+\s*=|(?s:<[\w:.-]+>\s*<.*</)")
_JSON = re.compile(rb'\{\s*["}]|\[\s*[\[{"\]]')


class _Unpacked(gzip.GzipFile):
    """Stops reading a file that was made to fill the memory."""

    def __init__(self, packed: IO[bytes], source: str) -> None:
        super().__init__(fileobj=packed, mode="rb")
        self._packed, self._source = packed, source

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            return b"".join(iter(lambda: self.read(text.PIECE_BYTES), b""))
        data = super().read(size)
        if self.tell() > max(size_limits.FREE_BYTES, size_limits.EXPANSION * self._packed.tell()):
            raise DataError(
                f"{self._source}: the file unpacks to more than the limit of {size_limits.EXPANSION} times "
                "its size, as only repeated lines do. If it is a real record, unpack it first."
            )
        return data


@contextlib.contextmanager
def opened(place: Location) -> Iterator[IO[bytes]]:
    """The file, unpacked if it is gzip. A failure of the storage, now or later, is a `DataError`."""
    try:
        with place.open() as raw:
            file = raw if raw.seekable() else io.BytesIO(raw.read())
            yield cast(IO[bytes], _Unpacked(file, str(place))) if start_of(file, 2) == b"\x1f\x8b" else file
    except (OSError, EOFError, zlib.error) as problem:
        reason = getattr(problem, "strerror", None) or problem
        raise DataError(
            f"{place}: cannot read the file ({reason}). Check its name and that it is whole."
        ) from None


def start_of(file: IO[bytes], size: int) -> bytes:
    start = file.read(size)
    file.seek(0)
    return start


def kind_of(file: IO[bytes], source: str) -> Kind:
    """Raises `DataError`, saying what the file is, for the kinds that nothing here reads."""
    start = start_of(file, 4096)
    if kind := _BINARY.get(start[:4]):
        return kind
    opening = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    other = next((name for mark, name in _NOT_READ.items() if start.startswith(mark)), None)
    if other or _WEB_PAGE.match(opening):
        raise DataError(
            f"{source}: this is {other or 'a web page'}, which cannot be read. Save it as CSV or .xlsx."
        )
    return "xml" if _XML.match(opening) else "json" if _JSON.match(opening) else "text"


def grids(file: IO[bytes], source: str, search: Search | HeadingTest) -> Iterator[Grid]:
    """Each table of the file. Raises `NoTableError`, saying what is there instead, if it has none."""
    search = search if isinstance(search, Search) else Search(search)
    kind = kind_of(file, source)
    if kind == "text":
        yield delimited.grid(text.pieces(file, source), source, search)
    elif kind == "parquet":
        from stageflow._tables import parquet_input

        yield parquet_input.grid(file, source, search)
    elif kind == "workbook":
        from stageflow._tables import workbook

        yield from workbook.grids(file, source, search)
    else:
        name = "an XML document" if kind == "xml" else "JSON"
        raise DataError(
            f"{source}: this is {name}, which cannot be read as a table. Save it as CSV or .xlsx."
        )
