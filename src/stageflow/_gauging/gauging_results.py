"""Gaugings to their results, by any method, as the tables that users see."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl

from stageflow._errors import ConfigError
from stageflow._gauging import batch, codes, float_curve, independent_verticals
from stageflow._gauging.gauging_options import Options
from stageflow._gauging.gaugings import Gaugings
from stageflow._gauging.kernel_records import COMPONENTS, UNCERTAINTIES
from stageflow._gauging.observations import warn
from stageflow._problems import suggestion

COLUMNS = (
    *("gauging", "station", "time", "stage", "method", "discharge", "area", "width", "mean_velocity"),
    *("verticals", *UNCERTAINTIES, "reported_discharge", "warnings", "file"),
)
VERTICAL_COLUMNS = (
    *("gauging", "station", "channel", "distance", "depth", "ice", "method", "points", "factor", "velocity"),
    *("width", "area", "discharge", "share", "warnings", "file", "row"),
)


class GaugingResults(NamedTuple):
    """`gaugings` has `index`, `COLUMNS`, `COMPONENTS` and `error`: a row for each, failed or not.

    `verticals` has `index` and `VERTICAL_COLUMNS`, and is empty unless it was asked for.
    """

    gaugings: pl.DataFrame
    verticals: pl.DataFrame


def compute(
    gaugings: Gaugings, options: Options, *, keep_verticals: bool = False, stages: Sequence[float] = ()
) -> GaugingResults:
    """`stages` are for the independent vertical method alone."""
    if options.method == "independent_verticals":
        totals, verticals = independent_verticals.run(gaugings, options, stages, keep_verticals)
    elif options.method == "float_curve":
        totals, verticals = float_curve.run(gaugings, options, keep_verticals)
    else:
        totals, verticals = batch.run(gaugings, options, keep_verticals=keep_verticals)
    apart = (pl.col("discharge") - pl.col("reported_discharge")).abs() > 0.01 * pl.col("discharge").abs()
    totals = warn(totals, apart & (pl.col("method") == codes.MID_SECTION), codes.DIFFERS_FROM_REPORTED)
    lost = pl.format("{}, gauging {}: no water stands at its verticals", "file", "gauging")
    totals = totals.with_columns(
        _named("method", codes.SECTION_METHODS),
        _warning_names(totals),
        mean_velocity=pl.col("discharge") / pl.col("area"),
        error=pl.coalesce("error", pl.when(pl.col("discharge").is_null()).then(lost)),
    )
    owners = totals.select("index", "gauging", "station", "file", total="discharge")
    verticals = verticals.join(owners, "index", maintain_order="left").with_columns(
        _named("method", codes.VERTICAL_METHODS),
        _warning_names(verticals),
        share=pl.when(pl.col("total") != 0).then(100 * pl.col("discharge") / pl.col("total")),
    )
    return GaugingResults(
        totals.select("index", *COLUMNS, *COMPONENTS, "error"), verticals.select("index", *VERTICAL_COLUMNS)
    )


def compute_chosen(
    gaugings: Gaugings, ids: Any, options: Options, *, keep_verticals: bool, stages: Sequence[float]
) -> GaugingResults:
    """As `compute`, for the gaugings with one of a user's `ids`, or for all if none is given."""
    wanted = _wanted(ids, gaugings)
    if wanted is None or stages:
        chosen = gaugings if wanted is None else gaugings.only(wanted)
        return compute(chosen, options, keep_verticals=keep_verticals, stages=stages)
    # Independent verticals draw on a station's other gaugings too, so those are dropped only afterwards.
    needed = gaugings if options.method == "independent_verticals" else gaugings.only(wanted)
    totals, verticals = compute(needed, options, keep_verticals=keep_verticals)
    return GaugingResults(totals.filter(wanted), verticals.filter(wanted))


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


def _named(column: str, names: Sequence[str]) -> pl.Expr:
    return pl.col(column).replace_strict(dict(enumerate(names)), default=None, return_dtype=pl.String)


def _warning_names(table: pl.DataFrame) -> pl.Expr:
    names = {bits: codes.warning_names(bits) for bits in table["warnings"].drop_nulls().unique()}
    return pl.col("warnings").replace_strict(names, default=pl.lit(""), return_dtype=pl.String)
