"""ZRXP, WISKI's exchange format: `#` lines of keywords, then rows whose cells stand between spaces."""

import itertools
import re
from collections.abc import Iterable, Iterator

from stageflow._tables import delimited
from stageflow._tables.grid import BLOCK_CELLS, Grid, RowBlock, empty_column
from stageflow._tables.text import TextPiece

_KEYWORDS = {
    "SANR": "station",
    "CNAME": "parameter",
    "CNR": "parameter",
    "CUNIT": "unit",
    "TZ": "timezone",
    "RINVAL": "missing value",
}
_HEADER = re.compile(rb"(?:[ \t]*(?:#.*)?\n)*")


def field_mark(start: bytes) -> bytes | None:
    """What separates the keywords, if the file that starts so is ZRXP."""
    found = re.search(rb"^#.*?(\|\*\||;\*;)", start[:4096], re.MULTILINE)
    return found[1] if found else None


def grid(pieces: Iterator[TextPiece], source: str, mark: bytes) -> Grid:
    """One series, with its keywords as title rows."""
    first = next(pieces)
    opening = _HEADER.match(first.data, first.data.find(b"#"))
    header, body = first.split(opening.end() if opening else 0)
    text = header.data.decode()
    fields = [field.strip("# \t") for field in text.replace(mark.decode(), "\n").split("\n")]
    title = [
        [name, field[len(keyword) :]]
        for keyword, name in _KEYWORDS.items()
        for field in fields
        if field.upper().startswith(keyword)
    ]
    layout = re.search(r"(?i)LAYOUT\(([^)]*)\)", text)
    headings = re.split(r"\s*,\s*", layout[1].strip()) if layout else ["timestamp", "value", "status"]
    headings = [re.sub("(?i)^primary_", "", heading) for heading in headings]
    blocks = _blocks(itertools.chain([body], pieces), len(headings))
    return Grid(source, "text", [*title, ["missing value", "-777"]], headings, blocks, " ", format="ZRXP")


def _blocks(pieces: Iterable[TextPiece], width: int) -> Iterator[RowBlock]:
    for piece in filter(lambda piece: piece.lines, pieces):
        data = piece.data.replace(b"\t", b" ")
        if b"  " in data or b"\n " in data or data.startswith(b" "):
            data = re.sub(rb"(?m)^ +| +(?= )", b"", data)
        whole = piece.lines * width <= BLOCK_CELLS and delimited.cut(piece._replace(data=data), " ", width)
        for block in [whole] if whole else delimited.blocks_of([piece], " ", width):
            # Writers add fields that the layout does not list.
            yield RowBlock([*block.cells[:-1], empty_column(len(block.rows))], block.rows)
