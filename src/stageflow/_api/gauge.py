"""Velocity-area gaugings (ISO 748) from files or a data frame."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypedDict, Unpack
from warnings import warn

import polars as pl

from stageflow._api.arguments import check_station, spare_inputs, validated
from stageflow._errors import ConfigError, DataError
from stageflow._gauging import surface
from stageflow._gauging.gauging_options import MeterType, Options, SectionMethod, VelocityMethod
from stageflow._gauging.gauging_results import COLUMNS, VERTICAL_COLUMNS, GaugingResults, compute_chosen
from stageflow._gauging.gaugings import Gaugings
from stageflow._gauging.kernel_records import COMPONENTS
from stageflow._problems import suggestion
from stageflow._readers.gaugings.gauging_files import locations, read_gaugings
from stageflow._readers.gaugings.roles import chosen_columns
from stageflow._register.reading import GaugingReading
from stageflow._units import METRES_PER, LengthUnit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_READING: tuple[str, ...] = (
    "units",
    "timezone",
    "date_order",
    "decimal",
    "time_format",
    "sheet",
    "skip_rows",
)
_READING += ("stage_units", "discharge_units")


class GaugeOptions(TypedDict, total=False):
    """The options of `stageflow gauge`, as keywords."""

    method: SectionMethod
    velocity_method: VelocityMethod | None
    extrapolation: Literal["power", "log"]
    exponent: float
    chezy: float | None
    edges: Literal["zero", "power"]
    bathymetry: Literal["area", "velocity"]
    at_stage: float | Sequence[float]
    surface_coefficient: float | None
    paired: Any
    meters: Any
    meter_rating: Literal["individual", "group"]
    exposure: float
    ive_depth_floor: float
    bed_slope: float | None
    float_uncertainty: tuple[float, float, float]
    u_b: float | Literal["range_finder"] | None
    u_d: float | Literal["sounding"] | None
    u_p: float | None
    u_c: float | None
    u_e: float | None
    u_s: float | None
    u_m: float | None
    segments: int | None
    meter_size: float | None
    meter_type: MeterType
    gauging: str | Sequence[str]
    station: str | None
    units: LengthUnit | None
    timezone: str | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    decimal: Literal["point", "comma"] | None
    time_format: str | None
    sheet: str | int | None
    skip_rows: int | None
    column: Mapping[str, str | int | None] | Sequence[str] | None
    stage_units: LengthUnit | None
    discharge_units: str | None


class NotedResults(NamedTuple):
    results: GaugingResults
    notes: list[str]


def gauge(source: Any, *, components: bool = False, **options: Unpack[GaugeOptions]) -> pl.DataFrame:
    """The discharge and uncertainty of each velocity-area gauging, by ISO 748:2021.

    By default this is the mid-section method, Q = sum of v d (b[i+1] - b[i-1]) / 2 (formula 14), with the
    uncertainty of formula 19.

    Parameters
    ----------
    source
        A file, a folder, a pattern, a list of those, or a gauging table as a data frame. Files may be
        gauging tables, or come from a FlowTracker, FlowTracker2, MF pro, AquaCalc or eHSN.
    components
        Whether to add the parts of each uncertainty.
    **options
        Those of `stageflow gauge`, which the manual's page on gaugings lists. Lengths are in `units`, metres
        by default. `u_b`, `u_d`, `u_p`, `u_c`, `u_e`, `u_s` and `u_m` are standard uncertainties in percent.
        `column` maps roles to headings, as in `{"distance": "Tape"}`.

    Returns
    -------
    polars.DataFrame
        A row for each gauging, in SI and UTC, with uncertainties in percent at 95 %. A gauging or file that
        could not be computed has its reason in `error`, and null for every figure.

    Raises
    ------
    ConfigError
        If an option is wrong, or no file is found.
    DataError
        If a data frame lacks the columns that are needed, or their units cannot be told.

    Warns
    -----
    UserWarning
        Counts the gaugings that could not be computed, and names columns that look misspelt.

    Notes
    -----
    A gauging outside the standard's limits is still computed, and the column `warnings` says which.

    Examples
    --------
    >>> table = {"distance": [0, 1, 3, 6], "depth": [0, 1, 2, 0], "velocity": [None, 0.5, 1.0, None]}
    >>> gauge(table)["discharge"].item()
    5.75
    """
    table = _with_warnings(gauge_all(source, options)).gaugings
    return table.select(*COLUMNS, *(COMPONENTS if components else ()), "error")


def gauge_verticals(source: Any, **options: Unpack[GaugeOptions]) -> pl.DataFrame:
    """The working of `gauge`: each vertical's method, mean velocity and segment.

    Parameters
    ----------
    source, **options
        As for `gauge`, which also says what is raised.

    Returns
    -------
    polars.DataFrame
        A row for each vertical and water's edge, in SI, with its `share` of the flow in percent and its `row`
        in the file. A gauging that could not be computed has no rows, and a `UserWarning` counts those.

    Examples
    --------
    >>> table = {"distance": [0, 1, 3, 6], "depth": [0, 1, 2, 0], "velocity": [None, 0.5, 1.0, None]}
    >>> gauge_verticals(table)["discharge"].to_list()
    [0.0, 0.75, 5.0, 0.0]
    """
    return _with_warnings(gauge_all(source, options, keep_verticals=True)).verticals.select(VERTICAL_COLUMNS)


def plot_gauging(source: Any, **options: Unpack[GaugeOptions]) -> "Figure":
    """Draw the cross-section of one gauging: its bed, its velocities and each segment's share of the flow.

    Parameters
    ----------
    source, **options
        As for `gauge`. If there are several gaugings, choose one with `gauging=`.

    Returns
    -------
    matplotlib.figure.Figure
        Not yet shown or saved.

    Raises
    ------
    ConfigError
        If an option is wrong, or there is more than one gauging.
    DataError
        If the gauging cannot be computed.
    """
    from stageflow._report.section_picture import section_figure

    results = gauge_all(source, options, keep_verticals=True).results
    if (count := results.gaugings.height) > 1:
        raise ConfigError(f"there are {count:,} gaugings and a plot shows one; choose it with gauging=")
    gauging = results.gaugings.row(0, named=True)
    if gauging["error"]:
        raise DataError(gauging["error"])
    return section_figure(gauging, results.verticals)


def _with_warnings(gauged: NotedResults) -> GaugingResults:
    errors = gauged.results.gaugings["error"].drop_nulls()
    failures = [f"{len(errors):,} could not be computed. The first: {errors[0]}"] if len(errors) else []
    for text in (*gauged.notes, *failures):
        warn(text, stacklevel=3)
    return gauged.results


def gauge_all(source: Any, given: Mapping[str, Any], *, keep_verticals: bool = False) -> NotedResults:
    """Check the options, read the gaugings and compute them, for the functions above and the command."""
    for key in given.keys() - GaugeOptions.__annotations__.keys():
        raise ConfigError(f"unknown option {key!r}; {suggestion(key, GaugeOptions.__annotations__)}")
    reading = validated(GaugingReading, {key: given.get(key) for key in _READING})
    metres = METRES_PER[reading.units or "m"]
    options = validated(Options, {key: given.get(key) for key in Options.model_fields}).in_metres(metres)
    stages = [stage * metres for stage in options.stages_to_sum_at(given.get("at_stage"))]
    station = given.get("station")
    check_station(station)
    columns = chosen_columns(given.get("column"))

    def read(files: Any) -> tuple[Gaugings, list[str]]:
        return read_gaugings(files, reading, station=station, meters=given.get("meters"), columns=columns)

    gaugings, notes = read(source)
    if given.get("paired") is not None:
        paired, more_notes = read(given["paired"])
        gaugings, left_out = surface.with_paired_coefficients(gaugings, paired, options)
        notes += [*left_out, *more_notes]
    results = compute_chosen(
        gaugings, given.get("gauging"), options, keep_verticals=keep_verticals, stages=stages
    )
    return NotedResults(results, notes)


def spare_gaugings(outputs: Iterable[str | Path | None], names: list[str]) -> None:
    """`spare_inputs` for the files that these names stand for. A device can take any number of outputs."""
    files = [output for output in outputs if output and not Path(output).is_char_device()]
    spare_inputs(files, map(str, locations(names) or ()))
