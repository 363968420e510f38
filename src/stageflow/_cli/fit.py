"""`stageflow fit`"""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

from stageflow._cli.console import note, warn
from stageflow._errors import ConfigError


def _option(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


def fit(
    files: Annotated[
        list[str],
        typer.Argument(help="The output of `gauge`, or any table of stage and discharge.", metavar="FILE"),
    ],
    segments: Annotated[int | None, _option("By default the gaugings decide, up to 3.", "N")] = None,
    units: Annotated[
        str, _option("m (the default) or ft: of the printed control, and of columns that state none.", "U")
    ] = "m",
    station: Annotated[
        str | None, _option("Fit this station's gaugings, if there are several.", "ID")
    ] = None,
    residuals: Annotated[
        str | None, _option("Write each gauging's residual and 95 % interval, in SI, as CSV.", "FILE")
    ] = None,
    plot: Annotated[Path | None, _option("Draw the rating to a .png, .svg or .pdf.", "FILE")] = None,
    stage_column: Annotated[str | None, _option("The heading of stage.", "NAME")] = None,
    discharge_column: Annotated[str | None, _option("The heading of discharge.", "NAME")] = None,
    uncertainty_column: Annotated[
        str | None, _option("The heading of each gauging's uncertainty: percent, at 95 %.", "NAME")
    ] = None,
    decimal: Annotated[str | None, _option("point or comma, if 1,234 is ambiguous.", "MARK")] = None,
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
        stage_column=stage_column,
        discharge_column=discharge_column,
        uncertainty_column=uncertainty_column,
        decimal=cast(Any, decimal),
    )
    if plot:
        from stageflow._report.pictures import PICTURE_SUFFIXES, save

        if plot.suffix.lower() not in PICTURE_SUFFIXES:
            raise ConfigError(f"{plot}: end the name of the plot with .png, .svg or .pdf.")
        save(fitted.plot(), plot)
    if residuals:
        write_csv(fitted.residuals, residuals)
    print(fitted.toml, end="")
    table = fitted.residuals
    worst = table.row(table["residual"].abs().arg_max() or 0, named=True)
    spread = (table["residual"].to_numpy() ** 2).mean() ** 0.5
    weighting = "weighted by their uncertainty" if table["uncertainty"].count() else "weighted equally"
    note(
        f"{table.height} gaugings, {weighting}; {table['inside'].sum()} lie inside the 95 % interval.\n"
        f"Residuals: {spread:.1f} % root mean square; "
        f"the largest is {worst['residual']:+.1f} %, in row {worst['row']}."
    )
    for text in fitted.warnings:
        warn(text)
