"""Opens a file and tells its kind from its content."""

import contextlib
import gzip
import io
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Literal, cast

from stageflow._errors import DataError
from stageflow._problems import first_few
from stageflow._storage.location import Location
from stageflow._tables import delimited, size_limits, text
from stageflow._tables.grid import Grid, WrongKindError
from stageflow._tables.heading_search import HeadingTest, Search

Kind = Literal["text", "workbook", "parquet", "xml", "json"]

_BINARY: dict[bytes, Kind] = {b"PAR1": "parquet", b"PK\x03\x04": "workbook", b"\xd0\xcf\x11\xe0": "workbook"}
_WORKBOOK_PARTS = ("workbook.xml", "workbook.bin", "content.xml")
_NOT_READ = {
    b"%PDF": "a PDF document",
    b"\x89HDF": "a NetCDF or HDF file",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"[IDT;*DIF*": "a DONAR exchange file",
    b"SQLite format": "an SQLite database",
    b"\xfd7zXZ": "packed with xz",
    b"7z\xbc\xaf": "packed with 7-Zip",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
}
_WEB_PAGE = re.compile(rb"(?i)(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html|table)")
# A heading such as <DATE> must not be taken for the start of XML.
_XML = re.compile(rb"<\?xml|<!--|<!DOCTYPE|<[\w:.-]+\s+[\w:.-]+\s*=|(?s:<[\w:.-]+>\s*<.*</)")
# What comes in a zip file beside its table.
_ENCLOSURE = re.compile(
    r"(?i)(?:^|/)(?:\.|__MACOSX/|read_?me|licen[cs]e|disclaimer|copyright)|(?:/|\.pdf|\.html?|\.md)$"
)
_JSON = re.compile(rb'\{\s*["}]|\[\s*[\[{"\]]')


class _Unpacked(gzip.GzipFile):
    """A gzip file, which is refused once it has unpacked to far more than its own size."""

    def __init__(self, packed: IO[bytes], source: str) -> None:
        super().__init__(fileobj=packed, mode="rb")
        self._packed, self._source = packed, source

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            return b"".join(iter(lambda: self.read(text.PIECE_BYTES), b""))
        data = super().read(size)
        if self.tell() > max(size_limits.FREE_BYTES, size_limits.EXPANSION * self._packed.tell()):
            raise _unpacks_too_far(self._source)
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


@contextlib.contextmanager
def unzipped(file: IO[bytes], source: str) -> Iterator[IO[bytes]]:
    """The one table in a zip file. Any other file, a workbook included, is given back as it is."""
    if start_of(file, 4) != b"PK\x03\x04":
        yield file
        return
    try:
        package = zipfile.ZipFile(file)
        is_workbook = any(name.endswith(_WORKBOOK_PARTS) for name in package.namelist())
        content = file if is_workbook else package.open(_only_table(package, source))
    except DataError:
        raise
    except (zipfile.BadZipFile, ValueError, NotImplementedError, struct.error) as problem:
        raise _damaged_zip(source, problem) from None
    content.seek(0)
    try:
        yield content
    except zipfile.BadZipFile as problem:  # a wrong checksum shows only at the end
        raise _damaged_zip(source, problem) from None


def _only_table(package: zipfile.ZipFile, source: str) -> zipfile.ZipInfo:
    parts = [part for part in package.infolist() if not _ENCLOSURE.search(part.filename)]
    if len(parts) != 1:
        names = first_few([repr(part.filename[:60]) for part in parts], 5)
        held = f"several files ({names})" if parts else "no table"
        raise WrongKindError(
            f"{source}: this zip file holds {held}. Unpack it, and give the files that you want."
        )
    part = parts[0]
    if part.flag_bits & 1 or part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DataError(
            f"{source}: this zip file has a password, or is packed in a rare way. Unpack it first."
        )
    if part.file_size > max(size_limits.FREE_BYTES, size_limits.EXPANSION * part.compress_size):
        raise _unpacks_too_far(source)
    return part


def _damaged_zip(source: str, problem: Exception) -> DataError:
    return DataError(
        f"{source}: the workbook or zip file is damaged ({str(problem)[:200]}). Copy or save it again."
    )


def _unpacks_too_far(source: str) -> DataError:
    return DataError(
        f"{source}: the file unpacks to more than the limit of {size_limits.EXPANSION} times its size, "
        "which suggests a damaged file of repeated lines. If it is a real record, unpack it first."
    )


def start_of(file: IO[bytes], size: int) -> bytes:
    start = file.read(size)
    file.seek(0)
    return start


def kind_of(file: IO[bytes], source: str) -> Kind:
    """The kind of a file, from its first bytes. Raises `DataError`, naming the kind, if it cannot be read."""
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
    with unzipped(file, source) as content:
        yield from _grids(content, source, search if isinstance(search, Search) else Search(search))


def _grids(file: IO[bytes], source: str, search: Search) -> Iterator[Grid]:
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
        raise WrongKindError(
            f"{source}: this is {name}, which cannot be read as a table. Save it as CSV or .xlsx."
        )
