"""Lines of delimited text, cut into cells."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from stageflow._tables.grid import BLOCK_CELLS, FEW_ROWS, Block, empty_column
from stageflow._tables.text import QUOTED_LINES, Piece, end_of_rows

_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]{0,100}[)\]])?)')
_CLOCK = re.compile(r"\d{1,2}:\d\d.*|[AP]M|UTC|GMT", re.IGNORECASE)
_DATE = re.compile(r"\d[-/.]\w{1,3}[-/.]\d")


def split_line(line: str, separator: str, width: int = 0) -> list[str]:
    """One line's cells. Between spaces, a clock stays with its date if the row would be too wide."""
    if separator != " ":
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            return line.split(separator)
    cells: list[str] = []
    words = [quoted or bare for quoted, bare in _WORD.findall(line)]
    spare = len(words) - width if width else 0
    for word in words:
        if spare > 0 and cells and _CLOCK.fullmatch(word):
            cells[-1], spare = f"{cells[-1]} {word}", spare - 1
        else:
            cells.append(word)
    return cells


def row_at(lines: list[str], start: int, separator: str, width: int) -> tuple[list[str], int]:
    """The row that starts on a line, and the line after it. A stray quote never swallows another row."""
    if separator != " " and lines[start].count('"') % 2:
        following = lines[start + 1 : start + QUOTED_LINES]
        rest = itertools.takewhile(
            lambda line: not (separator in line and _DATE.search(line[:40])), following
        )
        joined = (f"{line}\n" for line in (lines[start], *rest))
        reader = csv.reader(joined, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            return next(reader), start + reader.line_num
        except csv.Error:
            return [cell.strip('"') for cell in lines[start].split(separator)], start + 1
    return split_line(lines[start], separator, width), start + 1


def cut(piece: Piece, separator: str, width: int) -> Block | None:
    """The piece as Polars cuts it, if that finds one row on each line."""
    try:
        frame = pl.read_csv(
            piece.data,
            has_header=False,
            separator=separator,
            schema={f"column_{at}": pl.String for at in range(1, width + 2)},
            truncate_ragged_lines=True,
            missing_columns="insert",
            extra_columns="ignore",
        )
    except pl.exceptions.PolarsError:
        return None
    rows = np.arange(piece.line, piece.line + piece.lines)
    return Block(frame.get_columns(), rows) if frame.height == piece.lines else None


def _cut_few(piece: Piece, separator: str, width: int) -> Block | None:
    """The piece cut at every separator, if it has no quotes and each line has a cell for each heading."""
    lines = piece.data.decode().split("\n")[:-1]
    if b'"' in piece.data or {line.count(separator) for line in lines} != {width - 1}:
        return None
    cells = [cell or None for cell in separator.join(lines).split(separator)]
    columns = [pl.Series("", cells[at::width], pl.String) for at in range(width)]
    return Block([*columns, empty_column(piece.lines)], np.arange(piece.line, piece.line + piece.lines))


def blocks_of(pieces: Iterable[Piece], separator: str, width: int) -> Iterator[Block]:
    """The cells of the pieces, in blocks of a bounded size however short the lines are."""
    for piece in pieces:
        if not piece.lines or piece.data.isspace():
            continue
        used = width
        if piece.lines * (width + 1) > BLOCK_CELLS:
            used = min(width, _most_cells(piece, separator))
        middle = (
            end_of_rows(piece.data[: len(piece.data) // 2]) if piece.lines * (used + 1) > BLOCK_CELLS else 0
        )
        if middle:
            yield from blocks_of(piece.split(middle), separator, width)
        elif whole := _at_once(piece, separator, used):
            yield whole.widened(width)
        else:
            yield from _line_by_line(piece, separator, width)


def _most_cells(piece: Piece, separator: str) -> int:
    codes = np.frombuffer(piece.data, np.uint8)
    marks = codes[(codes == 10) | (codes == ord(separator))]
    return int(np.diff(np.flatnonzero(marks == 10), prepend=-1).max())


def _at_once(piece: Piece, separator: str, width: int) -> Block | None:
    if separator == " " or (b'"' in piece.data and f'{separator} "'.encode() in piece.data):
        return None
    few = _cut_few(piece, separator, width) if piece.lines * width <= 2 * FEW_ROWS else None
    return few or cut(piece, separator, width)


def _line_by_line(piece: Piece, separator: str, width: int) -> Iterator[Block]:
    """For stray quotes, cells of several lines and aligned columns."""
    lines, start, widest = piece.data.decode().split("\n")[:-1], 0, 0
    rows: list[tuple[int, list[str]]] = []
    while start < len(lines):
        cells, end = row_at(lines, start, separator, width)
        widest = max(widest, min(len(cells), width))
        if len(rows) * widest > BLOCK_CELLS:
            yield Block.of(rows, width)
            rows, widest = [], min(len(cells), width)
        rows.append((piece.line + start, cells))
        start = end
    yield Block.of(rows, width)
