"""Field observations to depths and velocities: counts, floats, sounding lines and unsteady flow."""

from collections.abc import Iterator
from typing import cast

import polars as pl

from stageflow._gauging import codes
from stageflow._gauging.gauging_options import exponent_from_chezy

# A fault's rows, and its message.
Check = tuple[pl.Expr, pl.Expr]
_STEEPEST_LINE = 30


def column(points: pl.DataFrame, name: str) -> pl.Expr:
    """A column of the table, or nulls if the table lacks it."""
    return pl.col(name) if name in points.columns else pl.lit(None, pl.Float64)


def dry(points: pl.DataFrame) -> pl.Expr:
    """The rows of verticals at which no water stands."""
    return (of_vertical(points, "depth") - of_vertical(points, "ice").fill_null(0) < 1e-9).fill_null(False)


def of_vertical(points: pl.DataFrame, name: str) -> pl.Expr:
    """A vertical's value on all its rows, though the table may give it on only one."""
    return pl.col(name).max().over(place(points)) if name in points.columns else column(points, name)


def place(points: pl.DataFrame) -> list[str]:
    """The columns that tell one vertical from another."""
    return [name for name in ("index", "channel", "distance") if name in points.columns]


def warn(points: pl.DataFrame, rows: pl.Expr, bit: int) -> pl.DataFrame:
    earlier = pl.col("warnings").fill_null(0) if "warnings" in points.columns else pl.lit(0, pl.Int64)
    return points.with_columns(warnings=earlier | pl.when(rows).then(bit).otherwise(0).cast(pl.Int64))


def calibrate(points: pl.DataFrame, meters: pl.DataFrame) -> pl.DataFrame:
    """Give each count the first of its meter's equations whose `up_to` is at or above its rate.

    The column `several_equations` marks the counts whose meter has more than one.
    """
    if "revolutions" not in points.columns:
        return points
    rate = pl.col("revolutions").abs() / column(points, "exposure")
    name = column(points, "meter").cast(pl.String)
    only = meters["meter"].n_unique() == 1
    found = {"slope": pl.lit(None, pl.Float64), "intercept": pl.lit(None, pl.Float64)}
    several = pl.lit(False)
    meters = meters.with_columns(equations=pl.struct("slope", "intercept").n_unique().over("meter"))
    for equation in meters.sort("up_to", descending=True).iter_rows(named=True):
        its_own = pl.lit(True) if equation["meter"] is None else (name == equation["meter"]).fill_null(only)
        if equation["equations"] > 1:
            several |= its_own
        applies = its_own & (rate <= equation["up_to"])
        found = {key: pl.when(applies).then(equation[key]).otherwise(value) for key, value in found.items()}
    own = column(points, "meter_slope").is_not_null()
    points = points.with_columns(several_equations=several & ~own & pl.col("revolutions").is_not_null())
    return points.with_columns(
        pl.when(own).then(column(points, f"meter_{key}")).otherwise(value).alias(f"meter_{key}")
        for key, value in found.items()
    )


def incomplete(points: pl.DataFrame) -> Iterator[Check]:
    """Observations that lack what is needed to use them."""

    def given(name: str) -> pl.Expr:
        return column(points, name).is_not_null()

    counted = given("revolutions") & ~given("velocity")
    sounded = given("line_length") & ~given("depth")
    observed = given("velocity") | given("revolutions") | given("travel_time")
    flowing = observed & ~dry(points)
    reference = pl.when(flowing).then(column(points, "reference_velocity"))
    rules = [
        ("revolutions", counted & ~given("exposure"), "revolutions need their exposure, in seconds"),
        (
            "revolutions",
            counted & ~given("meter_slope"),
            "no calibration covers this count; give meter_slope and meter_intercept, or a table of meters",
        ),
        (
            "travel_time",
            given("travel_time") & ~given("travel_distance"),
            "a float needs its travel_distance",
        ),
        (
            "travel_distance",
            given("travel_distance") & ~given("travel_time") & given("velocity"),
            "a float needs its travel_time",
        ),
        ("area", given("area") & observed & ~given("travel_time"), "only floats take an area; remove it"),
        (
            "distance_downstream",
            given("distance_downstream") & given("area"),
            "a float with an area belongs to that segment; remove its distance_downstream, or give depths",
        ),
        (
            "slush",
            column(points, "slush") > of_vertical(points, "ice").fill_null(0) + 1e-9,
            "the slush is thicker than ice; give ice down to the underside of the slush, which is part of it",
        ),
        ("area_downstream", given("area_downstream") & ~given("area"), "area_downstream needs area too"),
        (
            "line_length",
            sounded & (column(points, "line_angle") > 0) & ~given("reel_height"),
            "a leaning line needs its reel_height above the water; give it in that column",
        ),
        (
            "line_length",
            sounded & (_sounded_depth(points) < 0),
            "the air-line correction exceeds line_length; check line_angle and reel_height",
        ),
        (
            "reference_velocity",
            flowing & ~given("reference_velocity") & given("reference_velocity").any().over("index"),
            "this velocity has no reference_velocity, though others of its gauging do; give it one",
        ),
        (
            "reference_velocity",
            flowing & (reference * reference.mean().over("index") <= 0),
            "the reference_velocity is zero or changes direction, so it cannot correct the flow; remove it",
        ),
    ]
    yield from ((rows, pl.lit(message)) for name, rows, message in rules if name in points.columns)


def _sounded_depth(points: pl.DataFrame) -> pl.Expr:
    """The air-line and wet-line corrections, for a line that hangs as a catenary under water."""
    angle = column(points, "line_angle").fill_null(0).radians()
    wet = column(points, "line_length") - column(points, "reel_height").fill_null(0) * (1 / angle.cos() - 1)
    return wet * pl.when(angle > 0).then(angle.tan().arcsinh() / angle.tan()).otherwise(1)


def _fill(points: pl.DataFrame, name: str, values: pl.Expr) -> pl.DataFrame:
    return points.with_columns(pl.coalesce(column(points, name), values).alias(name))


def derive(points: pl.DataFrame) -> pl.DataFrame:
    """Fill in distance, depth, stage, velocity and exponent from the observations that stand for them."""
    present = set(points.columns)
    if "line_length" in present:
        steep = column(points, "depth").is_null() & (column(points, "line_angle") > _STEEPEST_LINE)
        points = _fill(warn(points, steep, codes.LINE_OVER_30_DEGREES), "depth", _sounded_depth(points))
    if "revolutions" in present:
        turns = pl.col("revolutions")
        speed = column(points, "meter_slope") * turns.abs() / column(points, "exposure")
        speed += column(points, "meter_intercept").fill_null(0)
        points = _fill(points, "velocity", turns.sign() * speed)
    if "travel_time" in present:
        points = _fill(points, "velocity", column(points, "travel_distance") / pl.col("travel_time"))
    for name in ("distance", "depth", "area"):
        if {name, f"{name}_downstream"} <= present:
            both = (pl.col(name) + pl.col(f"{name}_downstream")) / 2
            points = points.with_columns(pl.coalesce(both, name).alias(name))
    if {"travel_time", "depth"} <= present:
        points = _sound_paths(points)
    if "stage_opposite" in present:
        points = _mean_of_banks(points)
    if "chezy" in present:
        exponent = exponent_from_chezy(cast(float, pl.col("chezy")))
        points = _fill(points, "exponent", cast(pl.Expr, exponent))
    if "reference_velocity" in present:
        points = _steady(points)
    return points


def _sound_paths(points: pl.DataFrame) -> pl.DataFrame:
    """B.5: a float that passes between two soundings takes its depth from them."""
    unsounded = pl.col("travel_time").is_not_null() & of_vertical(points, "area").is_null()
    points = points.with_columns(sounded=of_vertical(points, "depth"))
    between = pl.col("sounded").interpolate_by(pl.col("distance").fill_null(0)).over(place(points)[:-1])
    return _fill(points, "depth", pl.when(unsounded).then(between)).drop("sounded")


def _mean_of_banks(points: pl.DataFrame) -> pl.DataFrame:
    """The mean of the gauges on the two banks (5.2.4).

    Where only one was read, the other is estimated from their mean difference during the gauging.
    """
    points = points.with_columns(stage=column(points, "stage"))
    near, far = pl.col("stage"), pl.col("stage_opposite")
    half = pl.coalesce((far - near).mean(), far.mean() - near.mean(), 0).over("index") / 2
    return points.with_columns(stage=pl.coalesce((near + far) / 2, near + half, far - half))


def _steady(points: pl.DataFrame) -> pl.DataFrame:
    """7.1.2: scale each velocity to the gauging's mean reference velocity."""
    velocity = column(points, "velocity")
    reference = pl.when(velocity.is_not_null() & ~dry(points)).then("reference_velocity")
    return points.with_columns(velocity=velocity * (reference.mean().over("index") / reference).fill_null(1))
