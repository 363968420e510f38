"""A text file in any encoding, as pieces of UTF-8 that hold whole lines and end each with a line feed."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from stageflow._errors import DataError
from stageflow._tables import size_limits

PIECE_BYTES = 8 << 20
QUOTED_LINES = 50  # the most lines that one quoted cell may span

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
# NULs that pad the end of a cell. Those within a cell are damage: removing them could join two readings.
_PADDING = re.compile(rb'(?<!\x00)\x00++(?=[,;|\t\n"])')
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_WORD = re.compile(rb"[@-~\x80-\xff ]{1,80}")  # the second byte of a character may be any of these
# What Western text never has: a byte that Windows-1252 lacks, a word of accented letters alone, or a sign
# between two letters.
_NOT_WESTERN = re.compile(
    "[\ufffd\u0192]|(?<![A-Za-z])[\xc0-\xff]{3}|[\x80-\U0010ffff]{4}"
    "|[A-Za-z][\u201a\u201e\u2020\u2021\u02c6\u2030\xa1-\xa6\xb9\xbc-\xbf][a-z]|[a-z]{2}\xb3[a-z]"
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp850", "cp866"),
    *("koi8_r", "mac_roman", "cp932", "gb18030", "cp949", "big5"),
)


class Decoder:
    """Decodes the pieces of one file. The first piece that is not UTF-8 settles the code page.

    Digits are the same in every code page, so a wrong guess can spoil only words.
    """

    def __init__(self) -> None:
        self.code_page: str | None = None

    def decode(self, data: bytes) -> str:
        try:
            return data.decode()
        except UnicodeDecodeError as problem:
            self.code_page = self.code_page or _code_page(data[max(problem.start - 80, 0) :][: 1 << 18])
        return _western(data) if self.code_page == "cp1252" else data.decode(self.code_page, "replace")


class TextPiece(NamedTuple):
    """`lines` whole lines, of which the first is line `line` of the file."""

    data: bytes
    line: int
    lines: int
    code_page: str | None = None  # what it was taken to be in, if not UTF-8

    @classmethod
    def of(cls, data: bytes, line: int) -> "TextPiece":
        return cls(data, line, int(np.count_nonzero(np.frombuffer(data, np.uint8) == 10)))

    def split(self, offset: int) -> tuple["TextPiece", "TextPiece"]:
        head = TextPiece.of(self.data[:offset], self.line)
        return head, TextPiece(self.data[offset:], self.line + head.lines, self.lines - head.lines)


def pieces(file: IO[bytes], source: str) -> Iterator[TextPiece]:
    """The whole file as pieces, of which only one is in memory at a time."""
    line, rest, decoder = 1, b"", Decoder()
    for chunk, last in _chunks(file):
        data = rest + chunk
        if line == 1 and len(_CONTROL.findall(data, 0, 4096)) > 40:
            raise DataError(f"{source}: this is not text, an Excel workbook or Parquet. Save it as CSV.")
        held = b"\r" if data.endswith(b"\r") and not last else b""  # its line feed may be in the next chunk
        data = _line_feeds(data[:-1] if held else data)
        if last:
            data = data.rstrip(b"\x00\x1a")
            data += b"\n" if data and not data.endswith(b"\n") else b""
        _check_line_lengths(data, line, source)
        end = len(data) if last else end_of_rows(data)
        piece, rest = TextPiece.of(_as_utf8(data[:end], decoder), line), data[end:] + held
        if piece.lines:
            yield piece._replace(code_page=decoder.code_page)
        line += piece.lines


def characters(file: IO[bytes]) -> Iterator[str]:
    """The text of a document that need not have lines, a piece at a time."""
    rest, decoder = b"", Decoder()
    for chunk, last in _chunks(file):
        data = rest + chunk
        # It is safe to cut after these bytes, since no code page uses them within a character.
        end = len(data) if last else max(map(data.rfind, (b">", b",", b"\n"))) + 1 or len(data)
        rest = data[end:]
        yield decoder.decode(data[:end]).replace("\ufeff", "").rstrip("\x00\x1a")


def _chunks(file: IO[bytes]) -> Iterator[tuple[bytes, bool]]:
    chunk = file.read(PIECE_BYTES)
    wide = _wide_encoding(chunk[:400])
    decoder = codecs.getincrementaldecoder(wide)("replace") if wide else None
    while chunk:
        following = file.read(PIECE_BYTES) if len(chunk) == PIECE_BYTES else b""
        yield decoder.decode(chunk, not following).encode() if decoder else chunk, not following
        chunk = following


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _line_feeds(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    codes = np.frombuffer(data, np.uint8)
    if data.endswith(b"\r") or ((codes[:-1] == 13) & (codes[1:] != 10)).any():
        return re.sub(rb"\r+\n|\r", b"\n", data)
    return data.replace(b"\r", b"")


def _check_line_lengths(data: bytes, line: int, source: str) -> None:
    start = 0
    while len(data) - start > size_limits.LINE_BYTES:
        end = data.rfind(b"\n", start, start + size_limits.LINE_BYTES + 1)
        if end < 0:
            line += data.count(b"\n", 0, start)
            raise DataError(
                f"{source}, line {line}: the line is longer than the limit of {size_limits.LINE_BYTES:,} "
                "bytes. Check that the file is a table with one row on each line."
            )
        start = end + 1


def end_of_rows(data: bytes) -> int:
    """The offset after the last line feed outside quotes, so that a multi-line cell is not cut in two."""
    end = last = data.rfind(b"\n") + 1
    quotes = data.count(b'"', 0, end) if b'"' in data else 0
    for _ in range(QUOTED_LINES):
        if quotes % 2 == 0 and end:
            return end
        start = data.rfind(b"\n", 0, max(end - 1, 0)) + 1
        quotes, end = quotes - data.count(b'"', start, end), start
    return last


def _as_utf8(data: bytes, decoder: Decoder) -> bytes:
    if b"\x00" in data:
        data = _PADDING.sub(b"", data)
    if data.isascii():
        return data
    text = decoder.decode(data)
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\xa0", " ")).encode()


def _western(data: bytes) -> str:
    """Decodes Windows-1252 text, keeping any UTF-8 that was pasted into it."""
    text = data.decode(errors="surrogateescape")
    return _STRAY_BYTES.sub(
        lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text
    )


def _code_page(sample: bytes) -> str:
    """Guesses the code page of text that is not UTF-8.

    A few accents are too little for the detector to go on, so it is asked only if Windows-1252 gives
    nonsense.
    """
    words = b"\n".join(dict.fromkeys(word for word in _WORD.findall(sample) if not word.isascii()))[:8000]
    if not _NOT_WESTERN.search(_western(words).replace("\xa0", " ")):
        return "cp1252"
    import charset_normalizer

    matches = charset_normalizer.from_bytes(words, cp_isolation=list(_CODE_PAGES))
    # With only a word or two, several code pages often tie. The commonest of them is then taken.
    ranks = {
        name: (round(it.chaos, 1), -round(it.coherence, 1))
        for it in matches
        for name in it.could_be_from_charset
    }
    return min((name for name in _CODE_PAGES if name in ranks), key=ranks.__getitem__, default="cp1252")
