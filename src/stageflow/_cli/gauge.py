"""`stageflow gauge`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from stageflow._cli.console import error, note, warn

_MOST_ERRORS_SHOWN = 1000


def _option(text: str, panel: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, metavar=metavar, show_default=False)


_OUT, _VELOCITY, _SECTION, _DOUBT, _READ = "Output", "Velocity", "Discharge", "Uncertainty", "Reading"
_OWN = "Your own standard uncertainties, in place of those of ISO 748 Annex D"


def gauge(
    files: Annotated[
        list[str],
        typer.Argument(
            help="Gauging tables; FlowTracker, MF pro, AquaCalc or eHSN files; or folders of them.",
            metavar="FILE",
        ),
    ],
    output: Annotated[
        str | None, _option("Write the CSV here, not to standard output.", _OUT, "FILE")
    ] = None,
    verticals: Annotated[str | None, _option("Also write a row for each vertical.", _OUT, "FILE")] = None,
    plot: Annotated[
        Path | None,
        _option("Draw cross-sections: to a folder, or one to a .png, .svg or .pdf.", _OUT, "PATH"),
    ] = None,
    components: Annotated[
        bool, typer.Option("--components", help="Add the parts of each uncertainty.", rich_help_panel=_OUT)
    ] = False,
    gauging: Annotated[list[str] | None, _option("Only this gauging. May be repeated.", _OUT, "ID")] = None,
    method: Annotated[
        str | None,
        _option(
            "mid_section (the default), mean_section, horizontal_planes, independent_verticals, floats or "
            "float_curve.",
            _SECTION,
            "NAME",
        ),
    ] = None,
    edges: Annotated[
        str | None,
        _option(
            "How velocity falls towards the banks, for mean_section and float_curve: "
            "zero (in a straight line, the default) or power (by a power law).",
            _SECTION,
            "NAME",
        ),
    ] = None,
    bathymetry: Annotated[
        str | None,
        _option(
            "How to use verticals that have only a depth: area (the default) corrects the segments' areas, "
            "and velocity estimates a velocity for each.",
            _SECTION,
            "area|velocity",
        ),
    ] = None,
    at_stage: Annotated[
        list[float] | None,
        _option(
            "For independent_verticals: give the discharge at this stage. May be repeated.", _SECTION, "X"
        ),
    ] = None,
    segments: Annotated[
        int | None,
        _option(
            "For float_curve: the number of equal segments; by default, one for each path.", _SECTION, "N"
        ),
    ] = None,
    velocity_method: Annotated[
        str | None,
        _option(
            "Use only the points of surface, one_point, two_point, kreps, three_point, five_point, six_point "
            "or distribution. By default the points present decide.",
            _VELOCITY,
            "NAME",
        ),
    ] = None,
    extrapolation: Annotated[
        str | None,
        _option(
            "How velocity falls from a distribution's lowest point to the bed: power (the default) or log.",
            _VELOCITY,
            "NAME",
        ),
    ] = None,
    exponent: Annotated[
        float | None,
        _option("m, where velocity follows height to the power 1/m; 6 by default.", _VELOCITY, "M"),
    ] = None,
    chezy: Annotated[
        float | None, _option("Chezy's coefficient in SI, from which to work out --exponent.", _VELOCITY, "C")
    ] = None,
    surface_coefficient: Annotated[
        float | None,
        _option("The ratio of mean to surface velocity; 0.85 is assumed without it.", _VELOCITY, "K"),
    ] = None,
    paired: Annotated[
        list[str] | None, _option("Gaugings that give the surface coefficient by stage.", _VELOCITY, "FILE")
    ] = None,
    meters: Annotated[
        str | None,
        _option("Current-meter calibrations, to turn revolutions into velocities.", _VELOCITY, "FILE"),
    ] = None,
    meter_size: Annotated[
        float | None, _option("The meter's diameter, to check depths and spacing.", _VELOCITY, "X")
    ] = None,
    meter_type: Annotated[
        str | None, _option("rotating (the default), electromagnetic, acoustic or radar.", _VELOCITY, "NAME")
    ] = None,
    meter_rating: Annotated[
        str | None,
        _option("How the meter was calibrated: individual (the default) or group.", _DOUBT, "NAME"),
    ] = None,
    exposure: Annotated[
        float | None,
        _option("Seconds of measurement at a point, if the file does not say; 30 by default.", _DOUBT, "S"),
    ] = None,
    ive_depth_floor: Annotated[
        float | None,
        _option(
            "The least scatter of depth that the interpolated variance estimator may assume.", _DOUBT, "X"
        ),
    ] = None,
    bed_slope: Annotated[
        float | None, _option("The bed's slope across the river; by default, as sounded.", _DOUBT, "DEGREES")
    ] = None,
    float_uncertainty: Annotated[
        tuple[float, float, float] | None,
        _option(
            "Standard uncertainties in percent of a float's coefficient, path length and time; "
            "15 5 5 by default.",
            _DOUBT,
            "K L T",
        ),
    ] = None,
    u_b: Annotated[str | None, _option("Width; or range_finder, for Table D.1.", _OWN, "PERCENT")] = None,
    u_d: Annotated[str | None, _option("Depth; or sounding, for Table D.2.", _OWN, "PERCENT")] = None,
    u_p: Annotated[float | None, _option("The number of points in a vertical.", _OWN, "PERCENT")] = None,
    u_c: Annotated[float | None, _option("The meter's rating, at each point.", _OWN, "PERCENT")] = None,
    u_e: Annotated[float | None, _option("The time of exposure, at each point.", _OWN, "PERCENT")] = None,
    u_s: Annotated[float | None, _option("The calibration of all the instruments.", _OWN, "PERCENT")] = None,
    u_m: Annotated[float | None, _option("The number of verticals.", _OWN, "PERCENT")] = None,
    station: Annotated[str | None, _option("The station of gaugings that name none.", _READ, "ID")] = None,
    units: Annotated[
        str | None,
        _option(
            "The unit of lengths given as options, and of columns that state no unit: "
            "m (the default), cm, mm, ft or in.",
            _READ,
            "U",
        ),
    ] = None,
    stage_units: Annotated[
        str | None,
        _option("The unit of stage, if its column states none; by default, as --units.", _READ, "U"),
    ] = None,
    discharge_units: Annotated[
        str | None,
        _option("The unit of reported_discharge, if its column states none, such as l/s.", _READ, "U"),
    ] = None,
    timezone: Annotated[str | None, _option("The zone of times that state none.", _READ, "ZONE")] = None,
    date_order: Annotated[
        str | None, _option("The order of day, month and year: dmy, mdy or ymd.", _READ, "ORDER")
    ] = None,
    decimal: Annotated[
        str | None, _option("The decimal mark, if 1,234 is ambiguous: point or comma.", _READ, "MARK")
    ] = None,
    column: Annotated[
        list[str] | None,
        _option(
            "Which column is which, as in distance=Tape or depth=3. May be repeated.", _READ, "ROLE=HEADING"
        ),
    ] = None,
    time_format: Annotated[
        str | None, _option("How the times are written, as in '%d%m%y %H%M'.", _READ, "FORMAT")
    ] = None,
    sheet: Annotated[str | None, _option("Read only this sheet of a workbook.", _READ, "NAME")] = None,
    skip_rows: Annotated[int | None, _option("Pass over this many lines at the top.", _READ, "N")] = None,
) -> None:
    """Compute velocity-area gaugings by ISO 748; CSV on standard output."""
    arguments = dict(locals())
    from stageflow._api.gauge import GaugeOptions, gauge_all, spare_gaugings
    from stageflow._export.csv import write_csv
    from stageflow._gauging.gauging_results import COLUMNS, VERTICAL_COLUMNS
    from stageflow._gauging.kernel_records import COMPONENTS

    spare_gaugings([output, verticals, plot], [*files, *(paired or ()), *filter(None, [meters])])
    options = {name: arguments[name] for name in GaugeOptions.__annotations__}
    results, notes = gauge_all(
        files, {**options, "paired": paired or None}, keep_verticals=bool(verticals or plot)
    )
    errors = results.gaugings["error"].drop_nulls()
    done = results.gaugings.filter(results.gaugings["error"].is_null())
    for text in notes:
        warn(text)
    if plot and done.height:
        from stageflow._report.section_picture import save_sections

        save_sections(done, results.verticals, plot)
    # With nothing computed, an earlier result is not replaced by an empty one.
    if done.height and verticals:
        write_csv(results.verticals.select(VERTICAL_COLUMNS), verticals)
    if done.height:
        write_csv(done.select(*COLUMNS, *(COMPONENTS if components else ())), output)
    if len(errors):
        error("\nerror: ".join(errors.head(_MOST_ERRORS_SHOWN)))
        more = f"; the first {_MOST_ERRORS_SHOWN:,} are shown" if len(errors) > _MOST_ERRORS_SHOWN else ""
        note(f"{done.height:,} computed, {len(errors):,} failed{more}")
        raise typer.Exit(1)
