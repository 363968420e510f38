"""Where stage comes from, a file or a data frame, and the tables that it holds."""

import contextlib
import itertools
import os
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import IO, Any

import polars as pl

from stageflow._errors import ConfigError
from stageflow._readers.stage.formats import solinst, zrxp
from stageflow._readers.stage.table_layout import search_for
from stageflow._register.reading import Reading
from stageflow._storage.location import Location
from stageflow._tables import delimited, frames, text
from stageflow._tables.file_kinds import grids, kind_of, opened, unzipped
from stageflow._tables.grid import Grid, NoTableError, WrongKindError
from stageflow._tables.heading_search import Search

# The headings of formats that put several tables in one file, each under its own `#` lines.
_SECTION_MARKS = (b"agency_cd", b"#Timestamp", b"ISO 8601 UTC")


@dataclass(frozen=True, eq=False)
class FrameSource:
    """The columns of a table in memory, to be read as a file's would be."""

    columns: list[pl.Series]

    def __str__(self) -> str:
        return frames.FRAME


StageSource = Location | FrameSource


def stage_source(source: Any) -> StageSource:
    """From a file's name or address, or a pandas, Polars or Arrow table. Raises `ConfigError`."""
    if isinstance(source, FrameSource):
        return source
    if isinstance(source, str | os.PathLike | Location):
        return Location.of(source)
    if not frames.is_frame(source):
        kind = type(source).__name__
        raise ConfigError(f"give a file's name, or a pandas, Polars or Arrow table; this is of type {kind}")
    return FrameSource(frames.columns_of(source))


@contextlib.contextmanager
def tables_of(source: StageSource, reading: Reading) -> Iterator[Iterator[Grid]]:
    """The source's tables, one after another. Each must be read before the next is asked for."""
    if isinstance(source, FrameSource):
        yield iter([frames.grid_of(source.columns)])
        return
    try:
        with (
            opened(source) as file,
            unzipped(file, str(source)) as content,
            contextlib.closing(_grids(content, str(source), search_for(reading))) as found,
        ):
            yield found
    except NoTableError as instead:
        raise WrongKindError(
            f"{source}: found no headings for a time and a stage; {instead}. Add a row of headings such as "
            "'time,stage (m)', or give the columns' headings or numbers to --time-column and --stage-column."
        ) from None


def _grids(file: IO[bytes], name: str, search: Search) -> Generator[Grid, None, None]:
    kind = kind_of(file, name)
    if kind in ("xml", "json"):
        from stageflow._readers.stage.formats import documents

        yield from documents.grids(file, name, kind, search.sheet)
        return
    if kind != "text":
        yield from grids(file, name, search)
        return
    pieces = delimited.after(text.pieces(file, name), search.skip_rows or 0)
    first = list(itertools.islice(pieces, 1))
    start, pieces = first[0].data[: 1 << 18] if first else b"", itertools.chain(first, pieces)
    if mark := zrxp.field_mark(start):
        yield from (zrxp.grid(part, name, mark) for part in delimited.sections(pieces, mark))
    elif solinst.is_lev(start):
        yield solinst.lev_grid(pieces, name)
    elif mark := next((mark for mark in _SECTION_MARKS if mark in start), None):
        yield from (delimited.grid(part, name, search) for part in delimited.sections(pieces, mark))
    else:
        yield delimited.grid(pieces, name, search)
