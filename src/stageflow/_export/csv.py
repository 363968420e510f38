"""CSV that a spreadsheet opens rightly: ISO times in UTC, flags by name, and text that stays text."""

import codecs
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import polars as pl

from stageflow._errors import ConfigError
from stageflow._export.output_file import drafted, ending_of
from stageflow._flags import flag_names
from stageflow._storage.location import Location

_FORMULA = r"^(?:\s*[=+\-@＝＋－＠]|[\t\r])"  # noqa: RUF001
_HARMLESS = r"^(?:-\d+(?:\.\d+)?|-+)$"  # a code such as -999, or dashes: neither is a formula
_ROWS_AT_ONCE = 200_000


def write_csv(
    frames: pl.DataFrame | Iterable[pl.DataFrame], output: str | os.PathLike[str] | Location | None = None
) -> int:
    """Write one frame, or a stream of like frames, to a file or else standard output. Returns the row count.

    The header comes from the first frame, which may be empty. A file appears whole or not at all.
    """
    if ending_of(output) != ".csv":
        raise ConfigError(f"{output}: this command writes CSV. End the name with .csv.")
    rows = 0

    def pieces() -> Iterator[bytes]:
        nonlocal rows
        for index, frame in enumerate([frames] if isinstance(frames, pl.DataFrame) else frames):
            if index == 0:
                yield pl.DataFrame(schema=dict.fromkeys(frame.columns, pl.String)).write_csv().encode()
            for part in frame.iter_slices(_ROWS_AT_ONCE):
                rows += part.height
                text = part.with_columns(map(_presentable, part)).write_csv(
                    include_header=False, datetime_format="%Y-%m-%dT%H:%M:%S%.fZ"
                )
                yield text.encode()

    if output is None or str(output) in ("-", "/dev/stdout"):
        _to_standard_output(pieces())
    elif Path(str(output)).is_char_device() or Path(str(output)).is_fifo():
        with Path(str(output)).open("wb") as device:
            device.writelines(pieces())
    else:
        _to_file(pieces(), Location.of(output))
    return rows


def _presentable(column: pl.Series) -> pl.Expr:
    values, kind = pl.col(column.name), column.dtype
    if column.name == "flags" and kind.is_integer():
        return named_flags(column)
    if isinstance(kind, pl.Datetime) and kind.time_zone:
        return values.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    if kind.is_float():
        return values.fill_nan(None)
    if kind in (pl.String, pl.Categorical, pl.Enum, pl.List):
        text = values.list.join("|") if kind == pl.List else values.cast(pl.String)
        formula = text.str.contains(_FORMULA) & ~text.str.contains(_HARMLESS)
        return pl.when(formula).then("'" + text).when(text != "").then(text).alias(column.name)
    return values


def _to_standard_output(pieces: Iterable[bytes]) -> None:
    binary = getattr(sys.stdout, "buffer", None)  # a notebook's stream has none
    try:
        sys.stdout.flush()
        for piece in pieces:
            if binary:
                binary.write(piece)
            else:
                sys.stdout.write(piece.decode())
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has stopped. Python would complain when it flushes again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _to_file(pieces: Iterable[bytes], place: Location) -> None:
    with drafted(place) as draft:
        plain = True
        with draft.open("wb") as file:
            for piece in pieces:
                plain = plain and piece.isascii()
                file.write(piece)
        if not plain:
            _add_byte_order_mark(draft)


def _add_byte_order_mark(draft: Path) -> None:
    """Excel garbles accents without the mark, and some scripts trip on it, so only such files get one."""
    marked = draft.with_name("marked")
    with draft.open("rb") as source, marked.open("wb") as file:
        file.write(codecs.BOM_UTF8)
        shutil.copyfileobj(source, file)
    marked.replace(draft)


def named_flags(flags: pl.Series) -> pl.Expr:
    """Each row's flags as names joined by `|`, or null."""
    names = {bits: "|".join(flag_names(bits)) or None for bits in flags.drop_nulls().unique()}
    return pl.col(flags.name).replace_strict(names, default=None, return_dtype=pl.String)
