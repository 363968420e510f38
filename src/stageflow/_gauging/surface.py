"""The surface-velocity coefficient by stage, from paired gaugings (ISO 748, 7.2.2 and 7.2.3)."""

import numpy as np
import polars as pl

from stageflow._errors import ConfigError
from stageflow._gauging import batch, codes
from stageflow._gauging.gauging_options import Options
from stageflow._gauging.gaugings import Gaugings
from stageflow._gauging.observations import column, warn

_COEFFICIENTS = ["station", "stage", "coefficient"]


def with_paired_coefficients(
    gaugings: Gaugings, paired: Gaugings, options: Options
) -> tuple[Gaugings, list[str]]:
    """The gaugings with the coefficients that `paired` gives, and a warning for each pair that failed."""
    coefficients, errors = _derive(paired, options)
    if coefficients.is_empty():
        raise ConfigError(
            "the paired gaugings give no surface coefficient. Each needs a stage, and either a surface "
            "reading beside its other points or a surface gauging of the same station and time."
            + "".join(f" {error}" for error in errors[:1])
        )
    return _apply(gaugings, coefficients, options), [
        f"left out of the paired gaugings: {one}" for one in errors
    ]


def _derive(paired: Gaugings, options: Options) -> tuple[pl.DataFrame, list[str]]:
    """The `station`, `stage` and `coefficient` of each pair, and the errors of gaugings that failed.

    A pair is a gauging whose verticals have a surface reading beside their other points, or else a surface
    gauging and a full one of the same station and time.
    """
    plain = options.model_copy(update={"method": "mid_section", "velocity_method": None})
    totals, verticals = batch.run(paired, plain, keep_verticals=True)
    at_surface = (
        pl.col("method").is_in([codes.SURFACE, codes.FLOAT]) & pl.col("surface_velocity").is_not_null()
    )
    both = (pl.col("method") < codes.EDGE) & ~at_surface & pl.col("surface_velocity").is_not_null()
    surface_flow = pl.col("area") * pl.col("surface_velocity")
    sums = verticals.group_by("index").agg(
        coefficient=pl.col("discharge").filter(both).sum() / surface_flow.filter(both).sum(),
        surface_flow=surface_flow.sum(),
        only_surface=(at_surface | (pl.col("method") >= codes.EDGE)).all(),
    )
    each = totals.join(sums, "index", maintain_order="left")
    full = each.filter(~pl.col("only_surface") & pl.col("time").is_not_null())
    surface = each.filter("only_surface").select("station", "time", "stage", "surface_flow")
    twins = full.drop("surface_flow").join(surface, ["station", "time"], nulls_equal=True)
    twins = twins.select(
        "station",
        pl.coalesce("stage", "stage_right"),
        coefficient=pl.col("discharge") / pl.col("surface_flow"),
    )
    pairs = pl.concat([each.select(_COEFFICIENTS), twins]).filter(
        pl.col("coefficient").is_finite(), pl.col("coefficient") > 0, pl.col("stage").is_not_null()
    )
    by_stage = pairs.group_by("station", "stage").agg(pl.col("coefficient").mean()).sort("station", "stage")
    return by_stage, totals["error"].drop_nulls().to_list()


def _apply(gaugings: Gaugings, coefficients: pl.DataFrame, options: Options) -> Gaugings:
    """Give surface velocities their station's coefficient: linear in stage, constant beyond the pairs."""
    points = gaugings.points
    stages = points.group_by("index").agg(stage=column(points, "stage").mean())
    known = gaugings.headers.join(stages, "index").drop_nulls("stage").partition_by("station", as_dict=True)
    size = int(gaugings.headers["index"].to_numpy().max(initial=0)) + 1
    values, outside = np.full(size, options.surface_coefficient or np.nan), np.zeros(size, bool)
    for station, curve in coefficients.partition_by("station", as_dict=True).items():
        if station in known:
            index, stage, knots = known[station]["index"], known[station]["stage"], curve["stage"].to_numpy()
            values[index] = np.interp(stage, knots, curve["coefficient"])
            outside[index] = (stage < knots[0] - 1e-9) | (stage > knots[-1] + 1e-9)
    owner = points["index"].to_numpy()
    points = points.with_columns(surface_coefficient=pl.Series(values[owner]))
    deepest = column(points, "point").fill_null(0).max().over("index", "distance")
    uses = column(points, "factor").is_null() & (deepest <= 0.1)
    uses &= column(points, "point").is_not_null() | column(points, "travel_time").is_not_null()
    uses |= pl.lit(options.velocity_method == "surface")
    return gaugings.with_points(warn(points, uses & pl.Series(outside[owner]), codes.STAGE_OUTSIDE_RANGE))
