"""Result tables as files for other people and programs."""

import datetime as dt
import os
import warnings
from collections.abc import Iterable, Iterator
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from stageflow._api.arguments import check_period, spare_inputs, time_or_date, validated
from stageflow._archive.contents import archive_contents
from stageflow._errors import ConfigError
from stageflow._export.duration import PERCENTS
from stageflow._export.formats import check_ending, write_table
from stageflow._export.result_tables import Bound, Request, result_table
from stageflow._export.units_and_rounding import US_UNITS, in_us_units, rounded
from stageflow._model import Duration, Model, Number, Positive
from stageflow._problems import first_few
from stageflow._register.pipeline import Pipeline, load_pipeline
from stageflow._results.output_folder import listed
from stageflow._results.schema import TABLES
from stageflow._run.plan import OutOfDate, out_of_date
from stageflow._run.reasons import Reason
from stageflow._storage.location import Location
from stageflow._time import micros

_OWN_TABLE = {"percent": "duration", "threshold": "peaks", "separation": "peaks", "step": "flow"}


def _usable_step(step: dt.timedelta) -> dt.timedelta:
    if step.microseconds or step > dt.timedelta(days=366):
        raise ValueError("must be a whole number of seconds, and no more than 366d")
    return step


class _Options(Model):
    figures: Annotated[int, Field(ge=1, le=15)] | None = None
    percent: Annotated[tuple[Annotated[Number, Field(ge=0, le=100)], ...], Field(min_length=1)] = PERCENTS
    threshold: Positive | None = None
    separation: Duration | None = None
    step: Annotated[Duration, AfterValidator(_usable_step)] | None = None


def export(
    pipeline: str | os.PathLike[str],
    table: str,
    *,
    station: str | Iterable[str] | None = None,
    catchment: str | None = None,
    start: str | dt.datetime | dt.date | None = None,
    until: str | dt.datetime | dt.date | None = None,
    units: str = "si",
    figures: int | None = None,
    percent: float | Iterable[float] | None = None,
    threshold: float | None = None,
    separation: str | dt.timedelta | None = None,
    output: str | os.PathLike[str] | None = None,
    step: str | dt.timedelta | None = None,
    since: str | None = None,
) -> int:
    """Write a table of a pipeline's results as CSV, Excel, Parquet, CF NetCDF or WaterML 2.0.

    Parameters
    ----------
    pipeline : path
        The pipeline file. It must have been run.
    table : str
        `flow`, `daily`, `monthly`, `annual` or `balance`; `duration`, for percentiles of the daily means;
        `peaks`, for annual maxima and independent peaks over a threshold; or `statistics`, for each station's
        mean flow, low flows, baseflow index and median annual flood.
    station : str or list of str, optional
        Only these stations. One that has left the register may be named while it has results.
    catchment : str, optional
        Only the stations of this catchment, with any that `station` names.
    start, until : str, date or datetime, optional
        The period, which includes `start` and not `until`. A time needs its zone. A date is midnight UTC for
        `flow`, and that water day for the other tables.
    units : {"si", "us"}
        Metres, m3/s and m3; or ft, ft3/s and ft3, with `runoff_in` beside `runoff_mm`.
    figures : int, optional
        Round to this many significant figures. Stage keeps three decimals.
    percent : float or list of float, optional
        For `duration`: the shares of days, in percent. By default, fifteen from 1 to 99.
    threshold : float, optional
        For `peaks`: the least discharge, in `units`. By default, that which gives three peaks a year.
    separation : str or timedelta, optional
        For `peaks`: the least time between two, such as `"7d"`. By default, five days plus the natural
        logarithm of the station's area in square miles.
    output : path, optional
        The file, whose ending chooses the format: `.csv`, `.xlsx`, `.parquet`, `.nc` or `.xml`. By default,
        CSV goes to standard output.
    step : str or timedelta, optional
        For `flow`: give means over this step, such as `"1h"`, in place of the records. They follow the rules
        of the daily means, and the steps are counted from the start of the station's water day.
    since : str, optional
        The `run` of a summary. Give only each station's rows from the earliest that a later run has added or
        changed. Not for `duration`, `peaks` or `statistics`.

    Returns
    -------
    int
        The number of rows.

    Raises
    ------
    ConfigError
        For a bad request or ending, a format whose extra is not installed, or more rows than Excel holds.
        No file is written.
    DataError
        If a result file cannot be read.

    Warns
    -----
    UserWarning
        If the results may be out of date, with the reason; if approved rows have other settings than the
        rest; and with `since`, of stations whose rows must all be deleted or replaced.

    Examples
    --------
    ```python
    sf.export("pipeline.toml", "monthly", figures=3, output="monthly.xlsx")
    ```
    """
    if units.lower() not in ("si", "us"):
        raise ConfigError(f"--units must be si or us, not {units!r}")
    in_us = units.lower() == "us"
    first, end = _bound(start, "--from"), _bound(until, "--until")
    check_period(start, until)
    percent = [percent] if isinstance(percent, int | float) else percent
    given = {
        "figures": figures,
        "percent": percent,
        "threshold": threshold,
        "separation": separation,
        "step": step,
    }
    options = validated(_Options, given)
    for name, own in _OWN_TABLE.items():
        if given[name] is not None and table != own:
            raise ConfigError(f"--{name} is only for --table {own}. Leave it out.")
    check_ending(output)
    setup = load_pipeline(pipeline)
    spare_inputs([output], [pipeline, *map(str, _inputs(setup))])
    _spare_folders(output, setup)
    chosen = _chosen(setup, station, catchment) if station or catchment is not None else None
    request = Request(
        table,
        chosen,
        first,
        end,
        percents=sorted(set(options.percent)),
        threshold=options.threshold and options.threshold * (US_UNITS["m3/s"][1] if in_us else 1.0),
        separation=micros(options.separation) if options.separation else None,
        step=micros(options.step) if options.step else None,
        since=since,
    )
    rows, remarks = result_table(setup, request)
    stale = out_of_date(setup, archive_contents(setup), chosen)
    stale |= {name: OutOfDate(Reason.UNREGISTERED) for name in rows.stations if name not in setup.stations}
    for warning in [*_staleness(stale), *remarks]:
        warnings.warn(warning, stacklevel=2)
    if in_us:
        rows = in_us_units(rows)
    return write_table(rounded(rows, options.figures) if options.figures else rows, output)


def _chosen(setup: Pipeline, station: str | Iterable[str] | None, catchment: str | None) -> list[str]:
    """Results may outlast their station's place in the register."""
    several = isinstance(station, Iterable) and not isinstance(station, str)
    names: list[Any] = list(station or ()) if several else [station] if station else []
    unknown = [name for name in names if isinstance(name, str) and name not in setup.stations]
    try:
        former = list(listed(setup.output, "daily", unknown)) if unknown else []
    except OSError as problem:
        raise ConfigError(f"{setup.output}: cannot list the results ({problem}); check the name") from None
    return [*setup.select([name for name in names if name not in former], catchment), *former]


def _staleness(reasons: dict[str, OutOfDate]) -> Iterator[str]:
    for reason in dict.fromkeys(reasons.values()):
        named = first_few([name for name in reasons if reasons[name] == reason], 10)
        remedy = "no run updates them" if reason.reason is Reason.UNREGISTERED else "run the pipeline again"
        yield f"the results of {named} may be out of date ({reason}); {remedy}"


def _bound(value: str | Bound | None, option: str) -> Bound | None:
    return None if value is None else time_or_date(value, option)


def _inputs(setup: Pipeline) -> list[Location]:
    patterns = [pattern for part in (*setup.inboxes, setup.gaugings) if part for pattern in part.files]
    named = [
        Location.of(file, Location.of(station.source).parent)
        for station in setup.stations.values()
        for part in (*station.edit, *(period.control for period in station.periods))
        if (file := getattr(part, "file", None))
    ]
    return [setup.register, *setup.matches(patterns), *named]


def _spare_folders(output: str | os.PathLike[str] | None, setup: Pipeline) -> None:
    if output is None:
        return
    place = Location.of(output)
    if setup.archive.holds(place) or any((setup.output / table).holds(place) for table in TABLES):
        raise ConfigError(f"{place} is inside the archive or a result table. Choose another output.")
