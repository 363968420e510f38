"""`stageflow fit`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from stageflow._cli import reading
from stageflow._cli.console import note, print_json, warn
from stageflow._cli.options import AsJson
from stageflow._errors import ConfigError

if TYPE_CHECKING:
    from stageflow._api.fit import Fit


def _option(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


def fit(
    files: Annotated[
        list[str],
        typer.Argument(help="The output of `gauge`, or any table of stage and discharge.", metavar="FILE"),
    ],
    segments: Annotated[
        int | None, _option("The number of segments. By default the gaugings decide, up to 3.", "N")
    ] = None,
    units: Annotated[
        str,
        _option(
            "The units of the printed control, of stages given as options, and of columns that state none: "
            "m (the default) or ft.",
            "U",
        ),
    ] = "m",
    station: Annotated[
        str | None, _option("Fit this station's gaugings, if there are several.", "ID")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="T", help="Fit the gaugings from this date or time.")
    ] = None,
    until: Annotated[str | None, _option("Fit the gaugings before this date or time.", "T")] = None,
    exclude: Annotated[
        list[str] | None, _option("Leave out a gauging by id, date or row. May be repeated.", "ID")
    ] = None,
    keep: Annotated[
        list[str] | None, _option("Never take this gauging for an outlier. May be repeated.", "ID")
    ] = None,
    zero_flow: Annotated[float | None, _option("The surveyed stage of zero flow.", "X")] = None,
    breakpoint: Annotated[
        list[float] | None,
        _option("A stage at which the control changes. Repeat it for every such stage.", "X"),
    ] = None,
    exponent: Annotated[
        list[float] | None,
        _option("A fixed exponent. Give one for each segment, from the lowest; nan has it fitted.", "X"),
    ] = None,
    periods: Annotated[
        bool, typer.Option("--periods", help="Find the stable periods, and print dated shifts or controls.")
    ] = False,
    residuals: Annotated[
        str | None, _option("Write each gauging's residual and 95 % interval, in SI, as CSV.", "FILE")
    ] = None,
    plot: Annotated[Path | None, _option("Draw the rating to a .png, .svg or .pdf.", "FILE")] = None,
    stage_column: Annotated[
        str | None, _option("The heading of stage, or its number from 1.", "NAME")
    ] = None,
    discharge_column: Annotated[
        str | None, _option("The heading of discharge, or its number.", "NAME")
    ] = None,
    uncertainty_column: Annotated[
        str | None, _option("The heading of each gauging's uncertainty: percent, at 95 %.", "NAME")
    ] = None,
    station_column: Annotated[str | None, _option("The heading of the station ids.", "NAME")] = None,
    stage_units: Annotated[
        str | None, _option("The unit of stage, if the file states none: m, cm, mm, ft or in.", "U")
    ] = None,
    discharge_units: Annotated[
        str | None,
        _option("The unit of discharge, if the file states none, such as m3/s, l/s or ft3/s.", "U"),
    ] = None,
    time_column: reading.TimeColumn = None,
    time_format: reading.TimeFormat = None,
    timezone: reading.Timezone = None,
    date_order: reading.DateOrder = None,
    decimal: reading.Decimal = None,
    skip_rows: reading.SkipRows = None,
    sheet: reading.Sheet = None,
    as_json: AsJson = False,
) -> None:
    """Fit a rating to gaugings, and print it as a control for the register."""
    from stageflow._api import fit as api
    from stageflow._api.gauge import spare_gaugings
    from stageflow._export.csv import write_csv

    spare_gaugings([residuals, plot], files)
    fitted = api.fit(
        files,
        segments=segments,
        units=cast(Any, units),
        station=station,
        start=start,
        until=until,
        exclude=exclude,
        keep=keep,
        zero_flow=zero_flow,
        breakpoint=breakpoint,
        exponent=exponent,
        periods=periods,
        stage_column=stage_column,
        discharge_column=discharge_column,
        uncertainty_column=uncertainty_column,
        station_column=station_column,
        stage_units=cast(Any, stage_units),
        discharge_units=discharge_units,
        time_column=time_column,
        time_format=time_format,
        timezone=timezone,
        date_order=cast(Any, date_order),
        decimal=cast(Any, decimal),
        skip_rows=skip_rows,
        sheet=sheet,
    )
    if plot:
        from stageflow._report.pictures import PICTURE_SUFFIXES, save

        if plot.suffix.lower() not in PICTURE_SUFFIXES:
            raise ConfigError(f"{plot}: end the name of the plot with .png, .svg or .pdf.")
        save(fitted.plot(), plot)
    if residuals:
        write_csv(fitted.residuals, residuals)
    for text in fitted._what_was_read:
        note(text)
    if as_json:
        print_json(fitted.to_dict())
    else:
        print(fitted.toml, end="")
        _summarise(fitted, periods)
    for text in fitted.warnings:
        warn(text)


def _summarise(fitted: "Fit", periods: bool) -> None:
    table = fitted.residuals.filter(outlier=False)
    worst = table.row(table["residual"].abs().arg_max() or 0, named=True)
    where = f"in row {worst['row']}" if worst["row"] else f"in {worst['file']}"
    spread = (table["residual"].to_numpy() ** 2).mean() ** 0.5
    weighting = (
        "weighted by their uncertainty" if table["uncertainty"].count() else "with no stated uncertainty"
    )
    note(
        f"{table.height} gaugings, {weighting}; {table['inside'].sum()} lie inside the 95 % interval.\n"
        f"Residuals: {spread:.1f} % root mean square; the largest is {worst['residual']:+.1f} %, {where}."
    )
    if outliers := fitted.residuals.height - table.height:
        note(f"{outliers} more had no weight, and {'is' if outliers == 1 else 'are'} not in those figures.")
    if periods and fitted.periods.height == 1:
        note("The gaugings show no change in time.")
    elif periods:
        kind = "a rating each" if fitted.periods["shift"].has_nulls() else "one rating and shifts of the bed"
        counts = ", ".join(map(str, fitted.periods["gaugings"]))
        note(f"{fitted.periods.height} stable periods, of {counts} gaugings, with {kind}.")
