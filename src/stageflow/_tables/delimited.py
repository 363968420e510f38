"""Delimited text: finds the separator, the headings and the tables of a file, and cuts lines into cells."""

import bisect
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from stageflow._tables import size_limits
from stageflow._tables.grid import (
    BLOCK_CELLS,
    FEW_ROWS,
    Grid,
    NoTableError,
    RowBlock,
    check_width,
    empty_column,
    tidy,
)
from stageflow._tables.heading_search import HeadingTest, Search, holds_values, start_of_values
from stageflow._tables.text import QUOTED_LINES, TextPiece, end_of_rows

# In order of preference: a comma may also be a decimal mark or part of a heading.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SEARCHED = 200_000  # characters, for the first row of values
_RARE_SEPARATORS = ("~", "^", "!", "\x1f")
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]{0,100}[)\]])?)')
_CLOCK = re.compile(r"\d{1,2}:\d\d.*|[AP]M|UTC|GMT", re.IGNORECASE)
_DATE = re.compile(r"\d[-/.]\w{1,3}[-/.]\d")


class _Top(NamedTuple):
    """Lines `start` to `end` of those searched hold the headings. The two are equal if there are none."""

    start: int
    end: int
    separator: str
    headings: list[str]


def grid(pieces: Iterator[TextPiece], source: str, search: Search) -> Grid:
    """The table under the first line that is surely the headings, or else under the likeliest line."""
    pieces = after(pieces, search.skip_rows or 0)
    first = next(pieces, TextPiece(b"", 1, 0))
    top = _by_headings(first, source, search.test)
    if search.headings_optional and not (top and _is_enough(top, first, search)):
        top = _by_values(_lines(first, size_limits.TITLE_LINES), source, search.test) or top
    if top is None:
        shown = next(
            (line.strip()[:80] for line in _lines(first, size_limits.TITLE_LINES) if line.strip()), None
        )
        nothing = "nothing follows the rows that are skipped" if search.skip_rows else "the file is empty"
        raise NoTableError(f"its first line is {shown!r}" if shown else nothing)
    lines, separator = _lines(first, top.end), top.separator
    title = [tidy(split_line(line, separator) if separator != " " else [line]) for line in lines[: top.start]]
    title = list(filter(None, title))
    headings = search.widened(title, top.headings)
    body = itertools.chain([first.split(sum(len(line.encode()) + 1 for line in lines))[1]], pieces)
    heading_row = first.line + top.start if top.end > top.start else None
    blocks = blocks_of(body, separator, len(headings))
    return Grid(source, "text", title, headings, blocks, separator, heading_row, first.code_page)


def _lines(piece: TextPiece, most: int) -> list[str]:
    return b"".join(itertools.islice(io.BytesIO(piece.data), most)).decode().split("\n")[:-1]


def after(pieces: Iterator[TextPiece], skipped: int) -> Iterator[TextPiece]:
    """The pieces without the first `skipped` lines of the file."""
    for piece in pieces:
        if piece.line > skipped:
            yield piece
        elif piece.line + piece.lines > skipped + 1:
            above = itertools.islice(io.BytesIO(piece.data), skipped + 1 - piece.line)
            yield piece.split(sum(map(len, above)))[1]


def _by_headings(first: TextPiece, source: str, test: HeadingTest) -> _Top | None:
    """The line and separator that score best as headings, or None if no line scores at all."""
    lines = _lines(first, size_limits.TITLE_LINES)
    best, found = 0.0, None
    for top in _candidates(lines, source, first.line):
        # Spaces are the last resort, since any sentence has them. In a tie, the lowest such line wins.
        score = float(test(top.headings)) * (0.25 if top.separator == " " else 1)
        is_lower = found and score == best and top.separator == " " and top.headings != found.headings
        if score > best or is_lower:
            best, found = score, top
        if best >= 1:
            break
    if found and best >= 1 and lines[found.start].startswith("#"):
        # A remark such as "# Stage in feet, flow in cfs" gives way to headings under the remarks.
        below = next((at for at in range(found.end, len(lines)) if lines[at].strip()[:1] not in ("", "#")), 0)
        for top in _candidates(lines[below : below + 1], source, first.line + below) if below else ():
            if test(top.headings) >= 1:
                return top._replace(start=below, end=below + 1)
    return found


def _is_enough(top: _Top, first: TextPiece, search: Search) -> bool:
    """Whether `top` can be trusted. Words between spaces may be a sentence, so they need values below."""
    if search.test(top.headings) < search.enough:
        return False
    below = [line for line in _lines(first, top.end + 8)[top.end :] if line.strip()][:3]
    return top.separator != " " or any(holds_values(line.split()) for line in below)


def _by_values(lines: list[str], source: str, test: HeadingTest) -> _Top | None:
    """Finds the table by its first rows of values, for a file whose headings are absent or unknown.

    The separator is the first, in order of preference, that turns over half as many lines into rows of
    values as the best one does.
    """
    lines = lines[: bisect.bisect(list(itertools.accumulate(map(len, lines))), _SEARCHED) + 1]
    filled = [at for at, line in enumerate(lines) if re.search(r'[^\s,;|"~^!]', line)]
    cuts = {
        separator: [tidy(split_line(lines[at][:20_000], separator)) or [""] for at in filled]
        for separator in (*_SEPARATORS[:-1], *_RARE_SEPARATORS, " ")
        if any(separator in line for line in lines)
    }
    counts = {separator: sum(map(holds_values, rows)) for separator, rows in cuts.items()}
    separator = next((it for it, count in counts.items() if count > max(counts.values()) / 2), None)
    if separator is None or (start := start_of_values(cuts[separator], test)) is None:
        return None
    check_width(start.width, source)
    # Between spaces, a line with more words than there are columns is a sentence.
    if start.heading is None or (separator == " " and len(cuts[" "][start.heading]) > start.width):
        return _Top(filled[start.values], filled[start.values], separator, [""] * start.width)
    at = filled[start.heading]
    return _Top(at, at + 1, separator, _as_headings(cuts[separator][start.heading]))


def sections(pieces: Iterable[TextPiece], mark: bytes) -> Iterator[Iterator[TextPiece]]:
    """Splits a file of several tables. Each starts with `#` lines, and has `mark` in or just after them."""
    opening = re.compile(rb"^[^#\n].*\n+(?=#)(?=(?:#.*\n+)*?.*%b)" % re.escape(mark), re.MULTILINE)

    def numbered() -> Iterator[tuple[int, TextPiece]]:
        section, held = 0, TextPiece(b"", 1, 0)
        for count, piece in enumerate(pieces):
            piece = TextPiece(held.data + piece.data, piece.line - held.lines, held.lines + piece.lines)
            # Lines above the first table's own `#` lines are its title.
            start = max(piece.data.find(mark), 0) if not count else 0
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


def _candidates(lines: list[str], source: str, first_line: int) -> Iterator[_Top]:
    seen = 0
    for start, line in enumerate(lines):
        if seen > size_limits.TITLE_CELLS:
            return
        for separator in _SEPARATORS:
            if separator in line and not (separator == " " and re.search(r"[,;\t]|^#", line)):
                cells, end = row_at(lines, start, separator, len(line))
                headings = _as_headings(cells)
                check_width(len(headings), f"{source}, line {first_line + start}")
                seen += len(headings)
                yield _Top(start, end, separator, headings)


def _as_headings(cells: list[str]) -> list[str]:
    return tidy([cells[0].lstrip("# "), *cells[1:]] if cells and cells[0] != "#" else cells)


def split_line(line: str, separator: str, width: int = 0) -> list[str]:
    """One line's cells. With spaces as separator, a clock joins its date if the row would exceed `width`."""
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
    """The cells of the row that starts at line `start`, and the index of the line after that row.

    A quoted cell may span lines, but a stray quote must not swallow the rows below it.
    """
    if separator != " " and lines[start].count('"') % 2:
        following = lines[start + 1 : start + QUOTED_LINES]
        rest = itertools.takewhile(lambda line: not _starts_a_row(line, separator), following)
        joined = (f"{line}\n" for line in (lines[start], *rest))
        reader = csv.reader(joined, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            return next(reader), start + reader.line_num
        except csv.Error:
            return [cell.strip('"') for cell in lines[start].split(separator)], start + 1
    return split_line(lines[start], separator, width), start + 1


def _starts_a_row(line: str, separator: str) -> bool:
    """Whether a line has a date near its start, before any quote that could close the cell above."""
    return separator in line and _DATE.search(line[:40].partition('"')[0]) is not None


def cut(piece: TextPiece, separator: str, width: int) -> RowBlock | None:
    """The piece's cells as Polars' CSV reader finds them, or None unless it finds one row on each line."""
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
    return RowBlock(frame.get_columns(), rows) if frame.height == piece.lines else None


def _cut_few(piece: TextPiece, separator: str, width: int) -> RowBlock | None:
    """A quicker way to cut a small piece. None if it has quotes, or a line of the wrong width."""
    lines = piece.data.decode().split("\n")[:-1]
    if b'"' in piece.data or {line.count(separator) for line in lines} != {width - 1}:
        return None
    cells = [cell or None for cell in separator.join(lines).split(separator)]
    columns = [pl.Series("", cells[at::width], pl.String) for at in range(width)]
    return RowBlock([*columns, empty_column(piece.lines)], np.arange(piece.line, piece.line + piece.lines))


def blocks_of(pieces: Iterable[TextPiece], separator: str, width: int) -> Iterator[RowBlock]:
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


def _most_cells(piece: TextPiece, separator: str) -> int:
    codes = np.frombuffer(piece.data, np.uint8)
    marks = codes[(codes == 10) | (codes == ord(separator))]
    return int(np.diff(np.flatnonzero(marks == 10), prepend=-1).max())


def _at_once(piece: TextPiece, separator: str, width: int) -> RowBlock | None:
    if separator == " " or (b'"' in piece.data and f'{separator} "'.encode() in piece.data):
        return None
    few = _cut_few(piece, separator, width) if piece.lines * width <= 2 * FEW_ROWS else None
    return few or cut(piece, separator, width)


def _line_by_line(piece: TextPiece, separator: str, width: int) -> Iterator[RowBlock]:
    """The slow way to cut a piece, which copes with stray quotes, multi-line cells and aligned columns."""
    lines, start, widest = piece.data.decode().split("\n")[:-1], 0, 0
    rows: list[tuple[int, list[str]]] = []
    while start < len(lines):
        cells, end = row_at(lines, start, separator, width)
        widest = max(widest, min(len(cells), width))
        if len(rows) * widest > BLOCK_CELLS:
            yield RowBlock.of(rows, width)
            rows, widest = [], min(len(cells), width)
        rows.append((piece.line + start, cells))
        start = end
    yield RowBlock.of(rows, width)
