"""Velocity-area gaugings (ISO 748) from files or a data frame."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypedDict, Unpack
from warnings import warn

import numpy as np
import polars as pl

from stageflow._api.arguments import check_station, spare_inputs, validated
from stageflow._errors import ConfigError, DataError
from stageflow._gauging import surface
from stageflow._gauging.gauging_options import MeterType, Options, SectionMethod, VelocityMethod
from stageflow._gauging.gauging_results import COLUMNS, VERTICAL_COLUMNS, GaugingResults, compute
from stageflow._gauging.gaugings import Gaugings
from stageflow._gauging.kernel_records import COMPONENTS
from stageflow._problems import suggestion
from stageflow._readers.gaugings.gauging_files import locations, read_gaugings
from stageflow._readers.gaugings.roles import chosen_columns
from stageflow._register.reading import Reading
from stageflow._units import METRES_PER, LengthUnit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_READING = ("units", "timezone", "date_order", "decimal", "time_format", "sheet", "skip_rows")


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


class Gauged(NamedTuple):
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
    table = _telling(gauge_all(source, options)).gaugings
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
    return _telling(gauge_all(source, options, keep_verticals=True)).verticals.select(VERTICAL_COLUMNS)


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


def _telling(gauged: Gauged) -> GaugingResults:
    errors = gauged.results.gaugings["error"].drop_nulls()
    failures = [f"{len(errors):,} could not be computed. The first: {errors[0]}"] if len(errors) else []
    for text in (*gauged.notes, *failures):
        warn(text, stacklevel=3)
    return gauged.results


def gauge_all(source: Any, given: Mapping[str, Any], *, keep_verticals: bool = False) -> Gauged:
    """What the functions above and the command share."""
    for key in given.keys() - GaugeOptions.__annotations__.keys():
        raise ConfigError(f"unknown option {key!r}; {suggestion(key, GaugeOptions.__annotations__)}")
    reading = validated(Reading, {key: given.get(key) for key in _READING})
    options = validated(Options, {key: given.get(key) for key in Options.model_fields})
    metres = METRES_PER[reading.units or "m"]
    lengths = options.model_dump(include={"ive_depth_floor", "meter_size"}, exclude_none=True)
    options = options.model_copy(update={name: length * metres for name, length in lengths.items()})
    stages = [stage * metres for stage in _stages(given.get("at_stage"), options)]
    station = given.get("station")
    check_station(station)
    columns = chosen_columns(given.get("column"))

    def read(files: Any) -> tuple[Gaugings, list[str]]:
        return read_gaugings(files, reading, station=station, meters=given.get("meters"), columns=columns)

    gaugings, notes = read(source)
    if given.get("paired") is not None:
        paired, more_notes = read(given["paired"])
        gaugings = surface.apply_coefficients(gaugings, _coefficients(paired, options, notes), options)
        notes += more_notes
    wanted = _wanted(given.get("gauging"), gaugings)
    if wanted is None:
        return Gauged(compute(gaugings, options, keep_verticals=keep_verticals, stages=stages), notes)
    if stages:
        return Gauged(
            compute(gaugings.only(wanted), options, keep_verticals=keep_verticals, stages=stages), notes
        )
    # Independent verticals draw on a station's other gaugings too, so those are dropped only afterwards.
    needed = gaugings if options.method == "independent_verticals" else gaugings.only(wanted)
    totals, verticals = compute(needed, options, keep_verticals=keep_verticals)
    return Gauged(GaugingResults(totals.filter(wanted), verticals.filter(wanted)), notes)


def spare_gaugings(outputs: Iterable[str | Path | None], names: list[str]) -> None:
    """`spare_inputs` for the files that these names stand for. A device can take any number of outputs."""
    files = [output for output in outputs if output and not Path(output).is_char_device()]
    spare_inputs(files, map(str, locations(names) or ()))


def _stages(given: Any, options: Options) -> list[float]:
    try:
        stages = np.atleast_1d(np.array([] if given is None else given, np.float64)).ravel()
    except (TypeError, ValueError):
        stages = np.array([np.nan])
    if not np.isfinite(stages).all():
        raise ConfigError("at_stage must be a number, or a list of numbers")
    if stages.size and options.method != "independent_verticals":
        raise ConfigError("at_stage applies only to the method independent_verticals; choose that method")
    return [float(stage) for stage in stages]


def _wanted(ids: Any, gaugings: Gaugings) -> pl.Expr | None:
    """The chosen gaugings, and the files that could not be read, since those may hold them too."""
    if ids is None or not (names := [str(ids)] if isinstance(ids, str | int) else [str(id_) for id_ in ids]):
        return None
    known = gaugings.headers["gauging"]
    for name in names if not known.has_nulls() else ():
        if name not in known:
            raise ConfigError(
                f"there is no gauging {name!r}; {suggestion(name, known.unique().sort().head(30))}"
            )
    return pl.col("gauging").is_in(names) | pl.col("gauging").is_null()


def _coefficients(paired: Gaugings, options: Options, notes: list[str]) -> pl.DataFrame:
    coefficients, errors = surface.derive_coefficients(paired, options)
    notes += [f"left out of the paired gaugings: {error}" for error in errors]
    if coefficients.is_empty():
        raise ConfigError(
            "the paired gaugings give no surface coefficient. Each needs a stage, and either a surface "
            "reading beside its other points or a surface gauging of the same station and time."
            + "".join(f" {error}" for error in errors[:1])
        )
    return coefficients
