"""A rating fitted to gaugings."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import polars as pl

from stageflow._api.arguments import validated
from stageflow._arrays import Floats, as_floats
from stageflow._controls.ratings.power import RatingPower
from stageflow._errors import ConfigError, DataError
from stageflow._gauging.fitting import printing, search
from stageflow._gauging.fitting.estimate import GAUGINGS_IN_SEGMENT, Estimate, estimate, most_segments
from stageflow._problems import first_few
from stageflow._readers.gaugings.pairs import read_pairs
from stageflow._register.reading import Reading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ADVISED_IN_SEGMENT = 10
_POOR_FIT = 15.0  # standard uncertainty, percent


@dataclass(frozen=True)
class Fit:
    """A fitted rating.

    `control` is the rating in SI, and `toml` the same as a block for the register. `residuals` has a row for
    each gauging that was used. `warnings` says what was left out, and what makes the rating doubtful.
    """

    control: RatingPower
    toml: str = field(repr=False)
    residuals: pl.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    _estimate: Estimate = field(repr=False)
    _units: str = field(repr=False)

    def __str__(self) -> str:
        return self.toml

    def interval(self, stage: Any, uncertainty: Any = None) -> pl.DataFrame:
        """`stage` (m), `discharge`, and the `lower` and `upper` limits (m3/s) of 95 % of new gaugings.

        `uncertainty` is that of the new gaugings, at 95 % in percent; without it, they are like those fitted.
        The limits are null where the rating has no flow.
        """
        levels = as_floats(stage).ravel()
        own = np.broadcast_to(as_floats(np.nan if uncertainty is None else uncertainty), levels.shape)
        lower, upper = self._estimate.interval(levels, _variance(own))
        columns = {
            "stage": levels,
            "discharge": self._estimate.discharge(levels),
            "lower": lower,
            "upper": upper,
        }
        return pl.DataFrame(columns, nan_to_null=True)

    def plot(self) -> "Figure":
        """The rating, its interval and the residuals, as a Matplotlib figure."""
        from stageflow._report.fitted import rating_figure

        curve = self.interval(self._estimate.lowest + np.linspace(0, 1, 400) * self._estimate.span)
        breaks = [segment["up_to"] for segment in self._estimate.segments()[:-1]]
        return rating_figure(curve, self.residuals, breaks, self._units)


def fit(
    source: Any,
    *,
    segments: int | None = None,
    units: Literal["m", "ft"] = "m",
    station: str | None = None,
    stage_column: str | None = None,
    discharge_column: str | None = None,
    uncertainty_column: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
) -> Fit:
    """Fit a continuous segmented power law to gaugings, weighted by their uncertainty where it is given.

    `source` is a file, several, or a data frame: the result of `gauge`, or any table of stage and discharge.
    Without `segments`, the gaugings decide, up to three. `units` are those of the printed control, and of
    columns that state none. `station` chooses one of several. Too few gaugings raise `DataError`.
    """
    if units not in ("m", "ft"):
        raise ConfigError(f"units must be m or ft, as in the register (found {units!r})")
    if segments is not None and (not isinstance(segments, int | np.integer) or segments < 1):
        raise ConfigError(f"segments must be a whole number, 1 or more (found {segments!r})")
    reading = validated(Reading, {"units": units, "decimal": decimal})
    pairs = read_pairs(source, reading, stage_column, discharge_column, uncertainty_column)
    name = ", ".join(pairs["file"].unique(maintain_order=True).head(3))
    pairs, warnings = _usable(_of_station(pairs, station, name))
    stage, discharge = pairs["stage"].to_numpy(), pairs["discharge"].to_numpy()
    _require_enough(stage, discharge, segments or 1, name, warnings)
    variance = _variance(_uncertainties(pairs, warnings))
    found = estimate(stage, discharge, variance, segments)

    table = printing.control_table(found.segments(), found.lowest, found.rating_uncertainty(stage), units)
    lower, upper = found.interval(stage, variance)
    residuals = pairs.with_columns(rated=found.discharge(stage), lower=lower, upper=upper).with_columns(
        residual=100 * (pl.col("discharge") / pl.col("rated") - 1),
        inside=pl.col("discharge").is_between("lower", "upper"),
    )
    return Fit(
        RatingPower(**table)._in_metres(units),
        printing.as_toml(table, len(stage), units),
        residuals.select(
            "gauging", "station", pl.exclude("gauging", "station", "file", "row"), "file", "row"
        ),
        (*warnings, *_doubts(found, stage)),
        found,
        units,
    )


def _variance(uncertainty: Floats) -> Floats:
    """Of the logarithm of discharge, from an expanded uncertainty in percent."""
    return (uncertainty / 200) ** 2


def _of_station(pairs: pl.DataFrame, station: str | None, name: str) -> pl.DataFrame:
    stations = pairs["station"].unique().sort(nulls_last=True)
    listed = first_few(stations.fill_null("none named").to_list(), 20)
    if station is None and stations.count() > 1:
        raise ConfigError(f"{name} has gaugings of several stations ({listed}). Choose one with --station.")
    if station is not None and str(station) not in stations:
        raise ConfigError(f"{name} has no gaugings of station {station!r}. Its stations: {listed}.")
    return pairs if station is None else pairs.filter(pl.col("station") == str(station))


def _usable(pairs: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    warnings = []
    for reason, rows in (
        ("no stage or no discharge", pl.col("stage").is_null() | pl.col("discharge").is_null()),
        ("a discharge of zero or less, which a power law cannot fit", pl.col("discharge") <= 0),
    ):
        if (out := pairs.filter(rows)).height:
            warnings.append(f"left out {out.height} with {reason}; the first is at {_place(out)}")
            pairs = pairs.filter(~rows)
    if (bad := pairs.filter(pl.col("uncertainty") <= 0)).height:
        raise DataError(f"{_place(bad)}: the uncertainty must be over 0; correct the cell or empty it.")
    return pairs, warnings


def _place(pairs: pl.DataFrame) -> str:
    return f"{pairs['file'][0]}, row {pairs['row'][0]}"


def _require_enough(stage: Floats, discharge: Floats, segments: int, name: str, warnings: list[str]) -> None:
    if (most := most_segments(stage)) < segments:
        raise DataError(
            f"{name}: too few gaugings. There are {len(stage)} at {len(np.unique(stage))} different stages, "
            f"and each segment needs {GAUGINGS_IN_SEGMENT} at {search.STAGES_IN_SEGMENT}. "
            f"{f'Fit at most {most} with --segments' if most else 'Add gaugings'}"
            f"{''.join(f' ({warning})' for warning in warnings)}."
        )
    if not np.ptp(discharge) or np.corrcoef(stage, np.log(discharge))[0, 1] <= 0:
        raise DataError(f"{name}: discharge does not rise with stage, so no rating fits. Check the columns.")


def _uncertainties(pairs: pl.DataFrame, warnings: list[str]) -> Floats:
    """Zero if none is stated. If only some are, the others get the largest."""
    stated = pairs["uncertainty"]
    if 0 < stated.null_count() < len(stated):
        warnings.append(
            f"{stated.null_count()} with no uncertainty were weighted as the least certain gauging"
        )
    return stated.fill_null(strategy="max").fill_null(0).to_numpy()


def _doubts(found: Estimate, stage: Floats) -> list[str]:
    tops = [segment["up_to"] for segment in found.segments()]
    counts = np.bincount(np.searchsorted(tops[:-1], stage), minlength=len(tops))
    doubts = [
        f"too few gaugings to trust segment {number}: it has {count}, and {_ADVISED_IN_SEGMENT} are advised"
        for number, count in enumerate(counts, 1)
        if count < _ADVISED_IN_SEGMENT
    ]
    doubts += [
        f"the gaugings do not settle the offset and exponent of segment {number}; do not extrapolate it"
        for number in found.unsettled()
    ]
    if (uncertainty := found.rating_uncertainty(stage)) > _POOR_FIT:
        doubts.append(
            f"the gaugings lie far from the rating ({uncertainty:.0f} %); look in the residuals for a wrong "
            "value or a change of control"
        )
    return doubts
