"""Delimited text: finds the headings and the separator, then cuts the lines below into cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from stageflow._tables import limits
from stageflow._tables.grid import Block, Grid, HeadingTest, NoTableError, check_width, tidy
from stageflow._tables.text import QUOTED_LINES, Piece

# In order of preference: a comma may also be a decimal mark or part of a heading.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]*[)\]])?)')
_CLOCK = re.compile(r"\d{1,2}:\d\d.*|[AP]M|UTC|GMT", re.IGNORECASE)
_DATE = re.compile(r"\d[-/.]\w{1,3}[-/.]\d")


def grid(pieces: Iterator[Piece], source: str, test: HeadingTest) -> Grid:
    """The table under the first line that passes the test, or else under the line that comes nearest."""
    first = next(pieces, Piece(b"", 1, 0))
    raw = list(itertools.islice(io.BytesIO(first.data), limits.TITLE_LINES))
    lines = [line.decode().rstrip("\n") for line in raw]
    best, found = 0.0, (0, 0, "", [""])
    for start, end, separator, cells in _candidates(lines, source):
        # Any sentence has spaces, so they are the last resort, and the lowest such line is the likeliest.
        score = float(test(cells)) * (0.25 if separator == " " else 1)
        if score > best or (score == best > 0 and separator == " " and cells != found[3]):
            best, found = score, (start, end, separator, cells)
            if best >= 1:
                break
    if not best:
        shown = next((line.strip()[:80] for line in lines if line.strip()), None)
        raise NoTableError(f"its first line is {shown!r}" if shown else "the file is empty")
    start, end, separator, headings = found
    title = [tidy(split_line(line, separator) if separator != " " else [line]) for line in lines[:start]]
    body = itertools.chain([first.split(sum(map(len, raw[:end])))[1]], pieces)
    blocks = (block(piece, separator, len(headings)) for piece in body if piece.lines)
    return Grid(source, "text", [row for row in title if row], headings, blocks, separator)


def sections(pieces: Iterable[Piece], mark: bytes) -> Iterator[Iterator[Piece]]:
    """The tables of a file in which each opens with `#` lines that hold, or lead to, a line with `mark`."""
    opening = re.compile(rb"^[^#\n].*\n+(?=#)(?=(?:#.*\n+)*?.*%b)" % re.escape(mark), re.MULTILINE)

    def numbered() -> Iterator[tuple[int, Piece]]:
        section, held = 0, Piece(b"", 1, 0)
        for piece in pieces:
            piece = Piece(held.data + piece.data, piece.line - held.lines, held.lines + piece.lines)
            # Lines above the first table's own `#` lines are its title.
            start = max(piece.data.find(mark), 0) if piece.line == 1 else 0
            while b"\n#" in piece.data and (match := opening.search(piece.data, start)):
                start = 0
                head, piece = piece.split(match.end())
                yield section, head
                section += 1
            # A short tail waits for the next piece, so that no header is cut in two.
            cut = piece.data.rfind(b"\n", 0, max(len(piece.data) - (1 << 16), 0)) + 1
            head, held = piece.split(cut if cut > 1 << 16 else 0)
            if head.lines:
                yield section, head
        yield section, held

    for _, group in itertools.groupby(numbered(), key=lambda pair: pair[0]):
        yield (piece for _, piece in group)


def _candidates(lines: list[str], source: str) -> Iterator[tuple[int, int, str, list[str]]]:
    for start, line in enumerate(lines):
        for separator in _SEPARATORS:
            if separator in line and not (separator == " " and re.search(r"[,;\t]|^#", line)):
                cells, end = _row_at(lines, start, separator, len(line))
                cells = tidy([cells[0].lstrip("# "), *cells[1:]] if cells and cells[0] != "#" else cells)
                check_width(len(cells), f"{source}, line {start + 1}")
                yield start, end, separator, cells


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


def _row_at(lines: list[str], start: int, separator: str, width: int) -> tuple[list[str], int]:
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


def block(piece: Piece, separator: str, width: int) -> Block:
    """The cells of a piece. Stray quotes, cells of several lines and aligned columns go line by line."""
    padded_quotes = b'"' in piece.data and f'{separator} "'.encode() in piece.data
    if separator != " " and not padded_quotes and (whole := cut(piece, separator, width)):
        return whole
    lines, rows, start = piece.data.decode().split("\n")[:-1], [], 0
    while start < len(lines):
        cells, end = _row_at(lines, start, separator, width)
        rows.append((piece.line + start, cells))
        start = end
    return Block.of(rows, width)
