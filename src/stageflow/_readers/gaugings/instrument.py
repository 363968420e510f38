"""What the readers of instrument files share."""

import contextlib
import datetime as dt
import math
from collections.abc import Iterator
from pathlib import PurePath
from typing import IO, Any, NamedTuple

import polars as pl

from stageflow._errors import DataError, StageflowError
from stageflow._gauging import codes
from stageflow._readers import text
from stageflow._time import zone

LARGEST_BYTES = 32 << 20  # unpacked; one gauging takes well under a megabyte

Row = dict[str, Any]
_KINDS = {"row": pl.Int64, "channel": pl.String}


class Part(NamedTuple):
    """What one file or sheet holds, as `Gaugings.from_rows` takes it."""

    runs: pl.DataFrame
    points: pl.DataFrame

    @classmethod
    def single(cls, points: pl.DataFrame, source: str, station: str | None, gauging: str | None) -> "Part":
        schema = {"rows": pl.Int64, "file": pl.String, "station": pl.String, "gauging": pl.String}
        return cls(pl.DataFrame([(points.height, source, station, gauging)], schema, orient="row"), points)


def too_large(source: str, what: str) -> DataError:
    return DataError(
        f"{source}: {what} is larger than the limit of {LARGEST_BYTES >> 20} MB, which no gauging needs. "
        "Export the gauging again."
    )


def whole_text(file: IO[bytes], source: str) -> str:
    content = bytearray()
    for piece in text.pieces(file, source):
        content += piece.data
        if len(content) > LARGEST_BYTES:
            raise too_large(source, "the file")
    return content.decode()


@contextlib.contextmanager
def damage(source: str, kind: str, *others: type[Exception]) -> Iterator[None]:
    """Turn whatever a malformed file causes into a message."""
    causes: tuple[type[Exception], ...] = (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        *others,
    )
    try:
        yield
    except StageflowError:
        raise
    except causes as problem:
        reason = f"it has no {problem}" if isinstance(problem, KeyError) else str(problem)[:200]
        raise DataError(f"{source}: this {kind} file is damaged ({reason}). Export it again.") from None


def number(value: Any) -> float | None:
    """A finite number, with either decimal mark, or None for an empty value."""
    if value is None or (isinstance(value, str) and value.strip() in ("", "NaN", "None")):
        return None
    result = float(value.replace(",", ".") if isinstance(value, str) else value)
    if math.isinf(result):
        raise ValueError(f"{value} is not a measured number")
    return None if math.isnan(result) else result


def required(value: Any, what: str) -> float:
    if (result := number(value)) is None:
        raise ValueError(f"{what} is missing")
    return result


def as_points(
    rows: list[Row],
    source: str,
    *,
    station: str | None,
    time: dt.datetime | None,
    timezone: str | None,
    stage: float | None,
    reported: float | None,
) -> Part:
    """One gauging, named after its file. `timezone` is for a time that has none."""
    if not rows:
        raise DataError(f"{source}: the file holds no verticals, so there is no discharge to compute.")
    assumed = time is not None and time.tzinfo is None and timezone is None
    if time is not None:
        time = (time if time.tzinfo else time.replace(tzinfo=zone(timezone or "UTC"))).astimezone(dt.UTC)
    shared: dict[str, tuple[Any, Any]] = {
        "time": (time, pl.Datetime("us", "UTC")),
        "stage": (stage, pl.Float64),
        "reported_discharge": (reported, pl.Float64),
        "warnings": (codes.TIME_ZONE_ASSUMED if assumed else 0, pl.Int64),
    }
    names = dict.fromkeys(name for row in rows for name in row)
    columns = [
        pl.Series(name, [row.get(name) for row in rows], _KINDS.get(name, pl.Float64)) for name in names
    ]
    columns += [pl.Series(name, [value] * len(rows), kind) for name, (value, kind) in shared.items()]
    return Part.single(
        pl.DataFrame(columns), source, str(station or "").strip() or None, PurePath(source).stem
    )
