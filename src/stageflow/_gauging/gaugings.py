"""A table of points, from any reader, grouped into gaugings and checked row by row."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from stageflow._arrays import Integers
from stageflow._gauging import observations
from stageflow._gauging.measured_columns import COLUMNS
from stageflow._gauging.observations import Check

IDENTITY = ("file", "station", "gauging")
_OF_THE_GAUGING = {"time": pl.Datetime("us", "UTC"), "reported_discharge": pl.Float64()}


@dataclass(frozen=True)
class Gaugings:
    """Gaugings ready to compute, in SI.

    `headers` has a row for each: `index`, `file`, `station`, `gauging`, `time`, `reported_discharge`, and
    `error`, which is null for a sound one. `points` has a row for each point, in order of `index`, with its
    `row` in the file and those columns of the gauging table that were given.
    """

    headers: pl.DataFrame
    points: pl.DataFrame

    @classmethod
    def from_rows(cls, runs: pl.DataFrame, points: pl.DataFrame, meters: pl.DataFrame | None = None) -> Self:
        """`runs` has the `IDENTITY` and the number of `rows` of each stretch of `points`.

        An `error` on any row fails its gauging.
        """
        headers, points = _group(runs, points)
        if meters is not None:
            points = observations.calibrate(points, meters)
        faults = _first_faults(points, [*_out_of_range(points), *observations.incomplete(points)])
        return cls(headers, observations.derive(points.drop("error", strict=False))).failing(faults)

    def with_points(self, points: pl.DataFrame) -> Self:
        """The same gaugings with other points, such as fewer verticals. Keep them in order of `index`."""
        return replace(self, points=points)

    def only(self, which: pl.Expr) -> Self:
        """The gaugings whose header meets a condition. They keep their `index`."""
        headers = self.headers.filter(which)
        points = self.points.filter(pl.col("index").is_in(headers["index"].implode()))
        return replace(self, headers=headers, points=points)

    def failing(self, faults: pl.DataFrame) -> Self:
        """Fail the gaugings in `faults` (`index`, `row`, `reason`), and drop their points."""
        if faults.is_empty():
            return self
        points = self.points.filter(~pl.col("index").is_in(faults["index"].implode()))
        return replace(self, headers=with_errors(self.headers, faults), points=points)


def with_errors(headers: pl.DataFrame, faults: pl.DataFrame) -> pl.DataFrame:
    """Give each gauging the message of its fault. One that already has an error keeps it."""
    place = pl.concat_str(
        "file",
        pl.format("station {}", "station"),
        pl.format("gauging {}", "gauging"),
        pl.format("row {}", "row"),
        separator=", ",
        ignore_nulls=True,
    )
    whole_file = pl.col("row").is_null() & pl.col("gauging").is_null()
    message = pl.when(whole_file).then("reason").otherwise(pl.format("{}: {}", place, "reason"))
    joined = headers.join(faults.select("index", "row", "reason"), "index", "left", maintain_order="left")
    return joined.with_columns(error=pl.coalesce("error", message)).drop("row", "reason")


def _group(runs: pl.DataFrame, points: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Number the gaugings in order of first appearance, and bring the rows of each together."""
    headers = runs.select(IDENTITY).unique(maintain_order=True).with_row_index("index")
    numbers = headers["index"]
    if headers.height < runs.height:
        numbers = runs.join(headers, IDENTITY, "left", nulls_equal=True, maintain_order="left")["index"]
    points = points.with_columns(index=pl.Series(np.repeat(numbers.to_numpy(), runs["rows"].to_numpy())))
    if not numbers.is_sorted():
        points = points.sort("index", maintain_order=True)
    for name, kind in _OF_THE_GAUGING.items():
        values = pl.lit(None, kind) if name not in points.columns else _first_given(points, name)
        headers = headers.with_columns(values.alias(name))
    return headers.with_columns(error=pl.lit(None, pl.String)), points.drop(_OF_THE_GAUGING, strict=False)


def first_rows(points: pl.DataFrame) -> Integers:
    """Where each gauging's points begin."""
    index = points["index"].to_numpy()
    return np.flatnonzero(np.append(True, index[1:] != index[:-1])[: len(index)])


def _first_given(points: pl.DataFrame, name: str) -> pl.Series:
    if not points[name].has_nulls():
        return points[name].gather(first_rows(points))
    return points.group_by("index", maintain_order=True).agg(pl.col(name).drop_nulls().first())[name]


def _out_of_range(points: pl.DataFrame) -> Iterator[Check]:
    if "error" in points.columns:
        yield pl.col("error").is_not_null(), pl.col("error")
    if "distance" not in points.columns or points["distance"].has_nulls():
        distance = observations.column(points, "distance")
        yield distance.is_null(), pl.lit("the row has no distance; give it, or remove the row")
    for name in points.columns:
        if name in COLUMNS and COLUMNS[name].allowed != "a number":
            limits, values = COLUMNS[name], pl.col(name)
            if points.select((values.min() < limits.low) | (values.max() > limits.high)).item():
                message = pl.format(f"{name} is {{}}, but must be {limits.allowed}", values.round_sig_figs(6))
                yield (values < limits.low) | (values > limits.high), message


def _first_faults(points: pl.DataFrame, checks: list[Check]) -> pl.DataFrame:
    found = [
        points.filter(rows).select("index", pl.col("row").cast(pl.Int64), reason=message)
        for rows, message in checks
    ]
    if not found:
        return pl.DataFrame()
    return pl.concat(found).sort("row", maintain_order=True).unique("index", keep="first")
