"""The independent vertical method, for a stage that changes during the gauging (ISO 748, 8.2).

Each fixed vertical of a station gets its own curve, velocity = scale x depth ^ power, from every gauging
that visited it. The curves give all the verticals at one stage, and the mid-section method sums them.
"""

from collections.abc import Sequence

import polars as pl

from stageflow._gauging import batch, codes
from stageflow._gauging.batch import GaugingBatch
from stageflow._gauging.gauging_options import Options
from stageflow._gauging.gaugings import Gaugings
from stageflow._gauging.kernel_records import COMPONENTS, UNCERTAINTIES
from stageflow._gauging.observations import warn

_MANNING_POWER = 2 / 3
_STEEPEST_POWER = 3.0
_NARROWEST_DEPTH_RATIO = 1.1
_VERTICAL = ["site", "channel", "distance"]
_OF_THE_SECTION = codes.FEW_VERTICALS | codes.SEGMENT_OVER_5_PERCENT | codes.SEGMENT_OVER_10_PERCENT


def run(gaugings: Gaugings, options: Options, stages: Sequence[float], keep_verticals: bool) -> GaugingBatch:
    """Each gauging at its own mean stage or, if `stages` are given, each station at each of those."""
    totals, verticals = batch.run(gaugings, options, keep_verticals=True)
    unstaged = verticals.filter(pl.col("method") < codes.EDGE, pl.col("stage").is_null())
    reason = pl.lit("the independent vertical method needs the stage at every vertical; give it")
    faults = unstaged.unique("index", keep="first").select("index", "row", reason=reason)
    sound = Gaugings(totals, verticals).failing(faults)

    # Gaugings with no station belong together only if they share a file.
    site = pl.coalesce(pl.format("station {}", "station"), pl.format("file {}", "file"), pl.lit(""))
    headers = sound.headers.with_columns(site=site)
    means = headers.select("index", "site", target="stage")
    # Dry ground beyond an edge lies at an unknown height above the water, so it says nothing of the bed.
    in_reach = sound.points.filter((pl.col("method") != codes.EDGE) | (pl.col("width") > 0))
    seen = in_reach.join(means, "index", maintain_order="left").with_columns(
        bed=pl.coalesce("stage", "target") - pl.col("depth"), warnings=pl.col("warnings") & ~_OF_THE_SECTION
    )
    curves = _curves(seen)
    if stages:
        headers, wanted = _at_stages(headers, seen, stages)
    else:
        wanted = seen
    points = _predict(wanted, curves)
    rebuilt = Gaugings(headers.select(gaugings.headers.columns), _waterline(points) if stages else points)
    summed, verticals = batch.run(
        rebuilt, options.model_copy(update={"meter_size": None}), keep_verticals=keep_verticals
    )
    # The uncertainty comes from the gauging as observed, since a predicted velocity has no points.
    observed = (totals.clear() if stages else totals).select("index", *UNCERTAINTIES, *COMPONENTS)
    summed = summed.drop(*UNCERTAINTIES, *COMPONENTS).join(observed, "index", "left", maintain_order="left")
    return GaugingBatch(summed, verticals)


def _curves(seen: pl.DataFrame) -> pl.DataFrame:
    """Fit each vertical's curve: its power in logarithms, and then its scale, which may be negative."""
    wet = seen.filter(pl.col("method") < codes.EDGE, pl.col("depth") > 0)
    wet = wet.with_columns(bed=pl.col("bed").mean().over(_VERTICAL))
    wet = wet.with_columns(height=pl.col("stage") - pl.col("bed")).filter(pl.col("height") > 0)
    height, velocity = pl.col("height"), pl.col("velocity") * pl.col("depth") / pl.col("height")
    ranged = height.max() / height.min() >= _NARROWEST_DEPTH_RATIO
    one_way = (velocity > 0).all() | (velocity < 0).all()
    slope = pl.cov(height.log(), velocity.abs().log()) / height.log().var()
    wet = wet.with_columns(fitted=pl.when(ranged & one_way).then(slope).over(_VERTICAL))
    shape = height.pow(power := pl.col("fitted").clip(0, _STEEPEST_POWER).fill_null(_MANNING_POWER))
    return wet.group_by(_VERTICAL).agg(
        curve_bed=pl.col("bed").first(),
        power=power.first(),
        scale=(velocity * shape).sum() / (shape * shape).sum(),
        assumed=pl.col("fitted").is_null().first(),
        lowest=pl.col("stage").min(),
        highest=pl.col("stage").max(),
    )


def _at_stages(
    headers: pl.DataFrame, seen: pl.DataFrame, stages: Sequence[float]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """For each station and stage, a gauging made of all the station's soundings. Failed ones stay listed."""
    sites = headers.filter(pl.col("error").is_null()).unique("site", keep="first", maintain_order=True)
    targets = pl.DataFrame({"target": stages}, {"target": pl.Float64})
    made = sites.select("file", "station", "site").join(targets, how="cross", maintain_order="left_right")
    failed = headers.filter(pl.col("error").is_not_null()).drop("index")
    made = made.with_columns(gauging=pl.format("stage {}", pl.col("target").round(6)))
    listed = pl.concat([made, failed], how="diagonal").with_row_index("index")
    # The bed at an edge lies no higher than the lowest water that reached it.
    bed = (
        pl.when((pl.col("method") == codes.EDGE).all())
        .then(pl.col("bed").min())
        .otherwise(pl.col("bed").mean())
    )
    soundings = seen.group_by(_VERTICAL).agg(
        bed, pl.col("row").first(), pl.col("method").min(), pl.col("warnings").bitwise_or()
    )
    wanted = listed.drop_nulls("target").select("index", "site", "target").join(soundings, "site")
    return listed, wanted.with_columns(velocity=pl.lit(0.0), depth=pl.lit(1.0)).sort("index", *_VERTICAL)


def _predict(wanted: pl.DataFrame, curves: pl.DataFrame) -> pl.DataFrame:
    """The table of points at the target stages. `height` goes negative where the bed is dry."""
    joined = wanted.join(curves, _VERTICAL, "left", nulls_equal=True, maintain_order="left")
    target, height = pl.col("target"), pl.col("height")
    joined = joined.with_columns(height=target - pl.coalesce("curve_bed", "bed"))
    on_curve = (pl.col("method") < codes.EDGE) & (height > 0)
    joined = warn(joined, on_curve & pl.col("assumed"), codes.EXPONENT_ASSUMED)
    beyond = ~pl.col("assumed") & ~target.is_between(pl.col("lowest") - 1e-9, pl.col("highest") + 1e-9)
    joined = warn(joined, on_curve & beyond, codes.STAGE_OUTSIDE_RANGE)
    moving_edge = (pl.col("method") == codes.EDGE) & (pl.col("velocity") != 0)
    return joined.select(
        "index",
        "row",
        "channel",
        "distance",
        "warnings",
        "height",
        stage=target,
        depth=pl.when(pl.col("depth") > 0).then(height.clip(0)).otherwise(0.0),
        velocity=pl.when(on_curve)
        .then(pl.col("scale") * height.pow("power"))
        .when(moving_edge)
        .then("velocity"),
        edge_factor=pl.when(moving_edge).then(1.0),
    )


def _waterline(points: pl.DataFrame) -> pl.DataFrame:
    """Keep the wet soundings, and move the dry one beyond each end to where the bed meets the water."""
    channel, height, distance = ["index", "channel"], pl.col("height"), pl.col("distance")
    wet = height > 0
    before, after = ~wet.cum_max().over(channel), ~wet.cum_max(reverse=True).over(channel)
    position = pl.when(~before & ~after).then(distance)
    for outside, step in ((before, -1), (after, 1)):
        inner_height, inner_distance = height.shift(step).over(channel), distance.shift(step).over(channel)
        crossing = distance + (inner_distance - distance) * height / (height - inner_height)
        position = position.when(outside & (inner_height > 0)).then(crossing)  # type: ignore[assignment]
    return points.with_columns(distance=position).drop_nulls("distance")
