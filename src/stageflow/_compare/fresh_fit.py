"""A rating fitted afresh to a station's gaugings, scored as one more method, and the ratings to review."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._compare.scores import told_apart
from stageflow._compare.tables import Row, row
from stageflow._controls.rater import Flow
from stageflow._gauging.fitting.sample import Knowledge, Sample
from stageflow._workers.executors import check_cancelled

FEWEST_GAUGINGS, FEWEST_STAGES = 10, 8
_FOLDS = 5


def left_out_flow(stage: Floats, discharge: Floats, uncertainty: Floats, period: Integers) -> Flow | None:
    """What each gauging is rated at by a fit to the others. None if there are too few, or no rating fits.

    The gaugings are in order of time. `period` numbers the control in force, and is -1 for one to pass over.
    """
    # The fit needs SciPy, which is slow to import. The report, and stations with no gaugings, do without it.
    from stageflow._gauging.fitting.outliers import robust_estimate

    flow = Flow(
        np.full(stage.size, np.nan), np.full(stage.size, np.nan, np.float32), np.zeros(stage.size, np.uint32)
    )
    for rows in _groups(stage, period):
        by_stage = rows[np.argsort(stage[rows], kind="stable")]
        sample = Sample.of(stage[by_stage], discharge[by_stage], uncertainty[by_stage])
        for fold in range(_FOLDS):
            check_cancelled()
            out = np.arange(rows.size) % _FOLDS == fold
            if Knowledge().unsuited(sample.part(~out)):
                return None
            found, left_out = robust_estimate(sample.part(~out), Knowledge())[0], by_stage[out]
            flow.discharge[left_out] = found.discharge(stage[left_out])
            # The gauging's own error is added where the two are compared.
            flow.uncertainty[left_out] = np.minimum(found.percent(stage[left_out], 0.0), 1e6)
    return None if np.isnan(flow.discharge).all() else flow


def _groups(stage: Floats, period: Integers) -> Iterator[Integers]:
    """The gaugings of each control period. One that has too few is joined to a neighbour."""

    def enough(rows: Integers) -> bool:
        return rows.size >= FEWEST_GAUGINGS and np.unique(stage[rows]).size >= FEWEST_STAGES

    rest = np.flatnonzero(period >= 0)
    for number in np.unique(period[rest]):
        early = period[rest] <= number
        if enough(rest[early]) and enough(rest[~early]):
            yield rest[early]
            rest = rest[~early]
    if enough(rest):
        yield rest


def review(control: list[Row], fresh: list[Row]) -> list[Row]:
    """The station's row of `review`, from the `residuals` of those two methods, if they share a gauging."""
    ours, theirs = (np.array([one["residual"] for one in rows], float) for rows in (control, fresh))
    both = ~np.isnan(ours) & ~np.isnan(theirs)
    if not both.any():
        return []
    rmse, fit_rmse = (math.sqrt(np.mean(each[both] ** 2)) for each in (ours, theirs))
    figures = {"bias": ours[both].mean(), "rmse": rmse, "fit_rmse": fit_rmse}
    return [
        row(
            "review",
            station=control[0]["station"],
            gaugings=both.sum(),
            **figures,
            avoidable=math.sqrt(max(rmse**2 - fit_rmse**2, 0.0)),
            distinct=told_apart(theirs[both], ours[both]),
        )
    ]


def most_in_need_first(reviews: Iterable[Row]) -> list[Row]:
    return sorted(reviews, key=lambda one: (not one["distinct"], -(one["avoidable"] or 0.0), one["station"]))
