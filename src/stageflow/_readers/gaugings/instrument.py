"""What the readers of instrument files share."""

import contextlib
import datetime as dt
import math
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath
from typing import IO, Any, NamedTuple

import polars as pl

from stageflow._errors import DataError, StageflowError
from stageflow._gauging import codes
from stageflow._tables import text
from stageflow._tables.description import Description
from stageflow._tables.unit_names import Quantity, fold, unit_of
from stageflow._tables.whole_table import Table
from stageflow._time import zone

LARGEST_BYTES = 32 << 20  # unpacked; one gauging takes well under a megabyte

Row = dict[str, Any]
_KINDS = {"row": pl.Int64, "channel": pl.String}


class NoVerticalsError(DataError):
    """An instrument's file is sound, but has at most a stage and a discharge."""


class Part(NamedTuple):
    """What one file or sheet holds. `runs` and the description's records are for `Gaugings.from_rows`."""

    runs: pl.DataFrame
    description: Description

    @classmethod
    def single(cls, description: Description, station: str | None, gauging: str | None) -> "Part":
        schema = {"rows": pl.Int64, "file": pl.String, "station": pl.String, "gauging": pl.String}
        run = (description.records.height, description.source, station, gauging)
        return cls(pl.DataFrame([run], schema, orient="row"), description)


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


def mean(values: Sequence[float]) -> float | None:
    return statistics.fmean(values) if values else None


def size_of(unit: str, of: Quantity) -> float:
    """The size of a unit in SI."""
    if (known := unit_of(unit, of)) is None:
        raise ValueError(f"{unit!r} is not a known unit of {of}")
    return known.size


def quantity(text: str, of: Quantity) -> float:
    """A number and its unit, as in "28.76 lps", in SI."""
    value, _, unit = " ".join(text.split()).partition(" ")
    return required(value, f"the {of}") * size_of(unit, of)


def numbers(table: Table, column: int, size: float = 1.0) -> list[Any]:
    values, errors = table.numbers(column)
    table.refuse(errors)
    return (values * size).to_list()


def named_values(table: Table) -> dict[str, str]:
    """The first value of each name above the table. Names are spelt as in `total_discharge`."""
    named: dict[str, str] = {}
    for first, *rest in table.title:
        name, _, value = first.partition(": ")
        named.setdefault(
            "_".join(re.findall(r"\w+", fold(name.casefold()))), " ".join([value, *rest]).strip()
        )
    return named


def month_first(date: str, clock: str, date_order: str | None) -> dt.datetime:
    """A date as these American instruments write it, unless the user or the date itself says otherwise."""
    parts = re.findall(r"\d+", date)
    order = "ymd" if len(parts[0]) == 4 else "dmy" if int(parts[0]) > 12 else "mdy"
    order = date_order if date_order and order == "mdy" and int(parts[1]) <= 12 else order
    day = dict(zip(order, parts, strict=True))
    year = dt.datetime.strptime(day["y"], "%Y" if len(day["y"]) == 4 else "%y").year
    hour, minute, second = [*map(int, re.findall(r"\d+", clock)), 0][:3]
    if half := re.search(r"(?i)([ap])m", clock):
        hour = hour % 12 + (12 if half[1] in "pP" else 0)
    return dt.datetime(year, int(day["m"]), int(day["d"]), hour, minute, second)


def counted(
    noted: float,
    turns: float | None,
    seconds: float | None,
    equations: Iterable[tuple[float | None, float | None]],
    rounding: float,
) -> float:
    """The velocity from a meter's count, without the instrument's rounding.

    It comes from whichever equation agrees with the `noted` velocity. If none does, `noted` is returned.
    """
    for slope, intercept in equations:
        if noted and turns and seconds and slope:
            speed = slope * abs(turns) / seconds + (intercept or 0.0)
            if abs(speed - abs(noted)) <= rounding:
                return math.copysign(speed, noted)
    return noted


def as_points(
    rows: list[Row],
    source: str,
    kind: str,
    *,
    station: str | None,
    time: dt.datetime | None,
    timezone: str | None,
    stage: float | None,
    reported: float | None,
) -> Part:
    """One gauging, named after its file. `timezone` is for a time that has none."""
    if not rows:
        raise NoVerticalsError(f"{source}: the file holds no verticals, so there is no discharge to compute.")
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
    described = Description(source, kind, pl.DataFrame(columns))
    return Part.single(described, str(station or "").strip() or None, PurePath(source).stem)
