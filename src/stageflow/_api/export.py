"""Result tables as CSV."""

import datetime as dt
import os
import warnings
from collections.abc import Iterable, Iterator

import polars as pl

from stageflow._api.arguments import spare_inputs
from stageflow._errors import ConfigError
from stageflow._export.csv import write_csv
from stageflow._location import Location
from stageflow._model import as_moment
from stageflow._pipeline.plan import out_of_date
from stageflow._pipeline.source import source_of
from stageflow._problems import first_few
from stageflow._register.pipeline import Pipeline, load_pipeline
from stageflow._store.results.files import arrow_schema
from stageflow._store.results.folder import read_frame, result_files, scan
from stageflow._store.results.schema import TABLES
from stageflow._time import DAY, micros
from stageflow._units import FOOT, METRES_PER

_SI_PER_US = {"m": FOOT, "m3/s": FOOT**3, "m3": FOOT**3}

_Bound = dt.datetime | dt.date


def export(
    pipeline: str | os.PathLike[str],
    table: str,
    *,
    station: str | Iterable[str] | None = None,
    start: str | dt.datetime | dt.date | None = None,
    until: str | dt.datetime | dt.date | None = None,
    units: str = "si",
    output: str | os.PathLike[str] | None = None,
) -> int:
    """Write a result table as CSV to `output`, or else to standard output. Returns the number of rows.

    Rows go by station and then by time, from `start` up to but not including `until`. Each is a time with its
    zone, or a date: midnight UTC for `flow`, and that water day for the other tables. With `units="us"`,
    levels are in ft, discharges in ft3/s and volumes in ft3, and `annual` gains `runoff_in`. Results that
    a run would now change give a `UserWarning`.
    """
    if units.lower() not in ("si", "us"):
        raise ConfigError(f"--units must be si or us, not {units!r}")
    first, end = _bound(start, "--from"), _bound(until, "--until")
    if first and end and as_moment(first) >= as_moment(end):
        raise ConfigError(
            f"--from {start} is not before --until {until}, which is left out. Widen the period."
        )
    setup = load_pipeline(pipeline)
    spare_inputs([output], [pipeline, *map(str, _inputs(setup))])
    _spare_folders(output, setup)
    chosen = list(setup.select(station)) if station else None
    files = result_files(setup.output, table, chosen)
    if not files:
        scan(setup.output, table, chosen)  # says so if nothing has been run
    if stale := list(out_of_date(setup, source_of(setup), chosen)):
        named = first_few(stale, 10)
        warnings.warn(f"the results of {named} may be out of date; run the pipeline again", stacklevel=2)

    def frames() -> Iterator[pl.DataFrame]:
        yield pl.DataFrame(arrow_schema(table).empty_table())
        for file in files:
            yield _within(read_frame(file, table), setup, first, end)

    return write_csv((_in_us(it, table) for it in frames()) if units.lower() == "us" else frames(), output)


def _bound(value: str | _Bound | None, option: str) -> _Bound | None:
    if value is None:
        return None
    try:
        moment = as_moment(value)
    except ValueError as problem:
        raise ConfigError(f"{option} {value}: {problem}") from None
    timed = len(value) > 10 if isinstance(value, str) else isinstance(value, dt.datetime)
    return moment if timed else moment.date()


def _inputs(setup: Pipeline) -> list[Location]:
    patterns = [pattern for part in (setup.inbox, setup.gaugings) if part for pattern in part.files]
    return [setup.register, *setup.matches(patterns)]


def _spare_folders(output: str | os.PathLike[str] | None, setup: Pipeline) -> None:
    if output is None:
        return
    place = Location.of(output)
    if setup.archive.holds(place) or any((setup.output / table).holds(place) for table in TABLES):
        raise ConfigError(f"{place} is inside the archive or a result table. Choose another output.")


def _within(frame: pl.DataFrame, setup: Pipeline, first: _Bound | None, end: _Bound | None) -> pl.DataFrame:
    """A day or year is in the period if it starts in it."""
    when = frame.to_series(1)

    def reached(bound: _Bound) -> pl.Series:
        if when.dtype != pl.Date:
            return when.dt.epoch("us") >= micros(as_moment(bound))
        if not isinstance(bound, dt.datetime):
            return when >= bound
        station = setup.stations.get(str(frame["station"].first()))
        return when.cast(pl.Int64) * DAY + (station.day_origin if station else 0) >= micros(bound)

    wanted = [*([reached(first)] if first else []), *([~reached(end)] if end else [])]
    return frame.filter(*wanted) if wanted else frame


def _in_us(frame: pl.DataFrame, table: str) -> pl.DataFrame:
    # Twelve figures lose nothing, and give back 11.76 ft where division leaves 11.760000000000002.
    converted = [
        (pl.col(column.name) / _SI_PER_US[column.unit]).round_sig_figs(12)
        for column in TABLES[table]
        if column.unit in _SI_PER_US
    ]
    if "runoff_mm" in frame.columns:
        inches = pl.col("runoff_mm") * METRES_PER["mm"] / METRES_PER["in"]
        converted.append(inches.round_sig_figs(12).alias("runoff_in"))
    return frame.with_columns(converted)
