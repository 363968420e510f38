"""The limits of ISO 748 that only some tables allow a check of: integration, meters, radar and ice."""

from collections.abc import Iterator

import polars as pl

from stageflow._gauging import codes
from stageflow._gauging.gauging_options import Options
from stageflow._gauging.observations import column, place, warn

_NEEDS = ("cycle", "unmeasured_top", "unmeasured_bottom", "meter_size", "ice")
_FASTEST_LOWERING, _SHARE_OF_VELOCITY = 0.04, 0.05  # 7.1.5
_SHORTEST_INTEGRATION, _SHALLOWEST_INTEGRATION = 60.0, 1.0
_SIZES_DEEP = {"rotating": 4, "electromagnetic": 3, "acoustic": 0, "radar": 0}  # A.2.1, A.6
_MOST_SLUSH, _MOST_DEAD_WATER = 0.25, 0.1  # E.2.2
_DEAD_WATER = 0.01  # m/s
_FEWEST_RADAR_VELOCITIES = 20  # C.1.1
_SLOWEST_FOR_RADAR, _SHALLOWEST_FOR_RADAR, _AXIS_POINTS = 0.1, 0.3, 6  # C.1.2
_ROUNDING = 1 + 1e-9

Limit = tuple[int, pl.Expr]  # a warning, and the test for the verticals that get it


def apply(points: pl.DataFrame, options: Options) -> bool:
    """Whether there is anything to check."""
    chosen = options.meter_size is not None or options.meter_type == "radar"
    return chosen or any(name in points.columns for name in _NEEDS)


def check(
    totals: pl.DataFrame, verticals: pl.DataFrame, points: pl.DataFrame, options: Options
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """`totals` and `verticals` with the warnings added. All three have the same `index` and `channel`."""
    table = verticals.join(_of_each_vertical(points, options), place(points), "left", maintain_order="left")
    measured = pl.col("method") < codes.EDGE
    for bit, rows in (*_integration(), *_meter(options), *_radar(options), *_ice()):
        table = warn(table, measured & rows, bit)
    each = table.group_by("index").agg(found=pl.col("warnings").bitwise_or())
    totals = totals.join(each, "index", "left", maintain_order="left")
    totals = totals.with_columns(pl.col("warnings") | pl.col("found")).drop("found")
    return totals, table.select(verticals.columns)


def _of_each_vertical(points: pl.DataFrame, options: Options) -> pl.DataFrame:
    names = ("exposure", "point", "lowering_speed", "meter_size", "slush", "velocity")
    equation = ("meter_slope", "meter_intercept", "several_equations")
    zones = ("unmeasured_top", "unmeasured_bottom")
    points = points.with_columns(column(points, name).alias(name) for name in (*names, *equation, *zones))
    seconds = pl.col("exposure").filter(pl.col("velocity").is_not_null())
    return points.group_by(place(points)).agg(
        pl.col("lowering_speed", "slush").max(),
        size=pl.col("meter_size").max().fill_null(pl.lit(options.meter_size, pl.Float64)),
        unswept=pl.sum_horizontal(pl.col(zones).max()),
        seconds=pl.when(seconds.null_count() == 0).then(seconds.sum()),
        quickest=seconds.min(),
        several_equations=pl.col("several_equations").cast(pl.Boolean).any()
        | (pl.col("meter_slope").drop_nulls().n_unique() > 1)
        | (pl.col("meter_intercept").drop_nulls().n_unique() > 1),
        highest=pl.col("point").filter(pl.col("point") > 0).min(),
    )


def _integration() -> Iterator[Limit]:
    """7.1.5 and A.2.2. A cycle takes the meter down and up again."""
    integrated, depth = pl.col("method") == codes.INTEGRATION, pl.col("depth")
    speed = pl.coalesce("lowering_speed", 2 * (depth - pl.col("unswept")) / pl.col("quickest"))
    allowed = (_SHARE_OF_VELOCITY * pl.col("velocity").abs()).clip(0, _FASTEST_LOWERING)
    yield codes.INTEGRATION_TOO_FAST, integrated & (speed > allowed * _ROUNDING)
    yield codes.INTEGRATION_TOO_SHORT, integrated & (pl.col("seconds") * _ROUNDING < _SHORTEST_INTEGRATION)
    yield codes.INTEGRATION_TOO_SHALLOW, integrated & (depth * _ROUNDING < _SHALLOWEST_INTEGRATION)
    yield codes.SEVERAL_METER_EQUATIONS, integrated & pl.col("several_equations")


def _meter(options: Options) -> Iterator[Limit]:
    """7.1.2, A.2.1 and A.6. A reading at the surface is taken to be as near to it as the meter allows."""
    metered = (pl.col("method") < codes.EDGE) & (pl.col("method") != codes.FLOAT)
    depth, size, distance = pl.col("depth") * _ROUNDING, pl.col("size"), pl.col("distance")
    yield codes.TOO_SHALLOW_FOR_METER, metered & (depth < _SIZES_DEEP[options.meter_type] * size)
    if options.meter_type == "rotating":
        yield codes.METER_BREAKS_SURFACE, metered & (pl.col("highest") * depth < size / 2)
    others = pl.when(metered).then(distance)
    gap = pl.min_horizontal(
        distance - others.forward_fill().shift(1), others.backward_fill().shift(-1) - distance
    ).over("index", "channel")
    yield codes.VERTICALS_TOO_CLOSE, metered & (gap <= size * _ROUNDING)


def _radar(options: Options) -> Iterator[Limit]:
    """C.1.1 and C.1.2. The standard's y-axis is the vertical with the fastest surface velocity."""
    if options.meter_type != "radar":
        return
    speed = pl.col("surface_velocity").abs()
    seen = (pl.col("method") < codes.EDGE) & speed.is_not_null()
    yield codes.FEW_RADAR_VELOCITIES, seen & (seen.sum().over("index") < _FEWEST_RADAR_VELOCITIES)
    yield codes.TOO_SLOW_FOR_RADAR, seen & (speed <= _SLOWEST_FOR_RADAR * _ROUNDING)
    yield codes.TOO_SHALLOW_FOR_RADAR, seen & (pl.col("depth") <= _SHALLOWEST_FOR_RADAR * _ROUNDING)
    # Only a gauging with readings under the surface is taken to be a survey for siting a radar.
    profiled = (pl.col("method") <= codes.DISTRIBUTION) & (pl.col("points") >= _AXIS_POINTS)
    axis = (speed == speed.max().over("index")).fill_null(False)
    on_both_sides = profiled.cum_sum().over("index").is_between(2, profiled.sum().over("index") - 1)
    confirmed = (axis & profiled & on_both_sides).any().over("index")
    survey = pl.col("highest").is_not_null().any().over("index")
    yield codes.RADAR_AXIS_NOT_PROFILED, axis & survey & ~confirmed


def _ice() -> Iterator[Limit]:
    """E.2.2 a and b. The cross-section is the water and the slush, without the solid ice."""

    def of_gauging(values: pl.Expr) -> pl.Expr:
        return values.sum().over("index")

    covered, area, slush = pl.col("ice") > 0, pl.col("area"), pl.col("slush").fill_null(0)
    yield codes.UNDER_ICE, covered
    # Slush may reach the bed, where there is no segment, so it is summed between the soundings.
    panels = (pl.col("distance").diff() * (slush + slush.shift()) / 2).over("index", "channel")
    section = of_gauging(area) + of_gauging(panels)
    yield codes.SLUSH_OVER_25_PERCENT, of_gauging(panels) > _MOST_SLUSH * _ROUNDING * section
    dead = (pl.col("method") < codes.EDGE) & (pl.col("velocity").abs() < _DEAD_WATER)
    too_much = of_gauging(area * dead) > _MOST_DEAD_WATER * _ROUNDING * section
    yield codes.DEAD_WATER_OVER_10_PERCENT, dead & too_much & covered.any().over("index")
