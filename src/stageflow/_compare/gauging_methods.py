"""Ways of computing a gauging, set against each other on the same observations."""

from collections.abc import Iterator
from typing import get_args

import numpy as np
import polars as pl

from stageflow._compare.tables import Row, Tables, row
from stageflow._gauging import annex_d, codes
from stageflow._gauging.fewer_verticals import thin
from stageflow._gauging.gauging_options import Options, VelocityMethod
from stageflow._gauging.gauging_results import GaugingResults, compute
from stageflow._gauging.gaugings import Gaugings
from stageflow._gauging.kernel_records import UNCERTAINTIES

_FULL_SECTION = 31  # verticals: ISO 748, 9.7
_FULL_PROFILE = 5  # points
_SLOWEST = 0.05  # m/s, under which a ratio of velocities is mostly the meter's noise
_THINNED_TO = (5, 10, 15, 20, 25, 30)
_PHASES = (0.1, 0.3, 0.5, 0.7, 0.9)
_IN_D4 = ("surface", "one_point", "two_point", "five_point")
_VERTICAL = ("index", "row")


def compare_gauging_methods(gaugings: Gaugings) -> Tables:
    usual = compute(gaugings, Options(), keep_verticals=True)
    totals = usual.gaugings.filter((pl.col("method") == "mid_section") & (pl.col("discharge") != 0))
    gaugings = _those_of(gaugings, totals)
    if totals.is_empty():
        return {}
    mean_section = compute(gaugings, Options(method="mean_section")).gaugings
    rows = [
        *_scored(_paired(mean_section, totals), "section", "mean_section", "mid_section"),
        *_fewer_points(gaugings, usual.verticals),
        *_fewer_verticals(gaugings, totals.filter(pl.col("verticals") >= _FULL_SECTION)),
    ]
    return {"gauging_methods": rows, "estimators": list(_estimators(totals))}


def _those_of(gaugings: Gaugings, table: pl.DataFrame) -> Gaugings:
    return gaugings.only(pl.col("index").is_in(table["index"].unique().implode()))


def _paired(
    variant: pl.DataFrame, reference: pl.DataFrame, value: str = "discharge", on: tuple[str, ...] = ("index",)
) -> pl.DataFrame:
    """The `index` of the gauging, and the `error` in percent of the reference."""
    both = variant.select(*on, value).join(reference.select(*on, reference=value), on, maintain_order="left")
    errors = both.select("index", error=100 * (pl.col(value) / pl.col("reference") - 1))
    return errors.filter(pl.col("error").is_finite())


def _scored(
    pairs: pl.DataFrame, comparison: str, variant: str, reference: str, standard: float | None = None
) -> Iterator[Row]:
    if pairs.height:
        error = pairs["error"].to_numpy()
        yield row(
            "gauging_methods",
            comparison=comparison,
            variant=variant,
            reference=reference,
            gaugings=pairs["index"].n_unique(),
            samples=error.size,
            bias=error.mean(),
            spread=error.std(),
            rmse=np.sqrt((error**2).mean()),
            iso_748=standard,
        )


def _fewer_points(gaugings: Gaugings, verticals: pl.DataFrame) -> list[Row]:
    """In each vertical that has a full profile, and in each gauging that has nothing else."""
    full = pl.col("points") >= _FULL_PROFILE
    gaugings = _those_of(gaugings, verticals.filter(full))
    if gaugings.headers.is_empty():
        return []

    def forced(method: VelocityMethod) -> GaugingResults:
        totals, own = compute(gaugings, Options(velocity_method=method), keep_verticals=True)
        measured = own.filter(~pl.col("method").is_in(["edge", "bathymetric"]))
        applied = measured.join(verticals.filter(full), _VERTICAL, "semi").filter(pl.col("method") == method)
        lacking = measured.join(applied, _VERTICAL, "anti")
        return GaugingResults(totals.join(lacking, "index", "anti", maintain_order="left"), applied)

    profile = forced("distribution")
    moving = profile.verticals.filter(pl.col("velocity").abs() >= _SLOWEST)
    velocities: list[Row] = []
    discharges: list[Row] = []
    for method in get_args(VelocityMethod):
        if method != "distribution":
            reduced = forced(method)
            standard = annex_d.POINTS[codes.VERTICAL_METHODS.index(method)] if method in _IN_D4 else None
            pairs = _paired(reduced.verticals, moving, "velocity", _VERTICAL)
            velocities += _scored(pairs, "vertical", method, "distribution", standard)
            discharges += _scored(
                _paired(reduced.gaugings, profile.gaugings), "points", method, "distribution"
            )
    return [*discharges, *velocities]


def _fewer_verticals(gaugings: Gaugings, full: pl.DataFrame) -> Iterator[Row]:
    gaugings = _those_of(gaugings, full)
    for count in _THINNED_TO if full.height else ():
        thinned = (compute(thin(gaugings, count, phase), Options()).gaugings for phase in _PHASES)
        pairs = pl.concat(_paired(one, full) for one in thinned)
        yield from _scored(pairs, "thinning", str(count), "all verticals", annex_d.verticals(count))


def _estimators(totals: pl.DataFrame) -> Iterator[Row]:
    """On the gaugings that have a figure from every estimator that any of them has."""
    available = [name for name in UNCERTAINTIES if totals[name].count()]
    shared = totals.drop_nulls(available)
    for name in available if shared.height else ():
        lowest, median, highest = np.percentile(shared[name].to_numpy(), [0, 50, 100])
        figures = {"gaugings": shared.height, "lowest": lowest, "median": median, "highest": highest}
        yield row("estimators", estimator=name.removeprefix("uncertainty_"), **figures)
