"""Methods scored against gaugings, and whether the gaugings can tell them apart."""

import math

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._compare.tables import Row, ratio, row
from stageflow._gauging.annex_d import INSTRUMENTS
from stageflow._time import YEAR
from stageflow._uncertainty import COVERAGE_FACTOR

FEWEST = 3  # gaugings from which anything is inferred
_VERY_DIFFERENT = 1.25  # a ratio of two errors at which a reader expects the gaugings to choose


def _student(freedom: int) -> float:
    """Student's t for a 95 % interval. SciPy is slow to import, and only stations with gaugings need it."""
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))


def _mean_uncertainty(values: Floats) -> float:
    """The 95 % half-width of a mean."""
    if values.size < FEWEST:
        return math.nan
    return float(_student(values.size - 1) * values.std(ddof=1) / math.sqrt(values.size))


def _drift(time: Integers, residual: Floats) -> dict[str, float]:
    """The least-squares slope in percent a year, and its 95 % half-width."""
    if residual.size < FEWEST or time.min() == time.max():
        return {}
    years = (time - time.mean()) / YEAR
    slope = years @ residual / (years @ years)
    rest = residual - residual.mean() - slope * years
    error = math.sqrt(rest @ rest / (residual.size - 2) / (years @ years))
    return {"drift": slope, "drift_uncertainty": _student(residual.size - 2) * error}


def told_apart(best: Floats, other: Floats) -> bool:
    """Whether the other's mean square residual is larger, at 95 %.

    It is a paired t-test, widened by the error that all the gaugings may share. Without that, enough gaugings
    from a meter that reads 1 % high would prefer whichever method is a hair higher.
    """
    excess = other**2 - best**2
    return bool(excess.mean() > math.hypot(_mean_uncertainty(excess), _shared_error(best, other)))


def _shared_error(best: Floats, other: Floats) -> float:
    """How far an error of all the gaugings' instruments could move the difference of the mean squares."""
    return float(COVERAGE_FACTOR * INSTRUMENTS * 2 * abs((other - best).mean()))


def _why_not_told_apart(best: Floats, other: Floats) -> str:
    """A sentence for two methods whose errors look very different, or else nothing."""
    smaller, larger = (math.sqrt((each**2).mean()) for each in (best, other))
    if larger < _VERY_DIFFERENT * smaller or larger - smaller < 0.1:
        return ""
    excess = other**2 - best**2
    few = 1 + int(np.argmax(np.cumsum(np.sort(excess)[::-1]) >= 0.75 * excess.sum()))
    if excess.size < FEWEST:
        cause = f"a test needs {FEWEST} gaugings, and they share only {excess.size}"
    elif _shared_error(best, other) > _mean_uncertainty(excess):
        cause = (
            f"instruments that read {COVERAGE_FACTOR * INSTRUMENTS:g} % high or low could account for that"
        )
    elif 3 * few <= excess.size:
        cause = f"most of that difference comes from {few} of the {excess.size} gaugings, which may be wrong"
    else:
        cause = f"with only {excess.size} gaugings, a difference of that size could be chance"
    return f" Their errors (RMSE) are {larger:,.1f} % and {smaller:,.1f} %, but {cause}."


def score(residuals: dict[str, list[Row]], time: Integers) -> list[Row]:
    """From each method's `residuals` rows, which are for the same gaugings at those times. Best first."""
    values = {name: np.array([one["residual"] for one in rows], float) for name, rows in residuals.items()}
    rated = {name: ~np.isnan(column) for name, column in values.items()}
    running = [name for name in rated if rated[name].any()]
    shared = np.all([np.ones(time.size, bool), *(rated[name] for name in running)], axis=0)
    scores = {}
    for name, rows in residuals.items():
        used = rated[name] & shared if shared.any() else rated[name]
        scores[name] = _score(rows, values[name], time, np.flatnonzero(used))
    if not shared.any():
        for name in running:
            scores[name]["verdict"] = f'"{name}" is not ranked, since the methods share no gauging.'
        return list(scores.values())

    ranked = sorted(running, key=lambda name: scores[name]["rmse"])
    best, *others = ranked or [""]
    for rank, name in enumerate(ranked, 1):
        scores[name]["rank"] = rank
    for name in others:
        distinct = scores[name]["distinct"] = told_apart(values[best][shared], values[name][shared])
        worse = f'The gaugings fit "{best}" better than "{name}".'
        why = _why_not_told_apart(values[best][shared], values[name][shared])
        scores[name]["verdict"] = worse if distinct else _undecided(name, [best]) + why
    if ranked:
        rivals = [name for name in others if not scores[name]["distinct"]]
        alone = f'The gaugings fit "{best}" best.' if others else f'"{best}" has no rival.'
        scores[best]["verdict"] = _undecided(best, rivals) if rivals else alone
        scores[best]["distinct"] = not rivals if others else None
    return sorted(scores.values(), key=lambda one: one["rank"] or math.inf)


def _undecided(name: str, rivals: list[str]) -> str:
    return f'The gaugings cannot tell "{name}" from ' + " or ".join(f'"{rival}"' for rival in rivals) + "."


def _score(rows: list[Row], residual: Floats, time: Integers, used: Integers) -> Row:
    known = {"station": rows[0]["station"], "method": rows[0]["method"], "gaugings": used.size}
    unrated, residual = np.isnan(residual).sum(), residual[used]
    if not used.size:
        verdict = f'"{known["method"]}" gives no discharge at any gauging.'
        return row("scores", **known, unrated=unrated, verdict=verdict)
    # A dry method is outside any band, but that alone must not give a share to one without an uncertainty.
    stated = any(rows[i]["uncertainty"] is not None for i in used)
    inside = [rows[i]["inside"] for i in used if stated and rows[i]["inside"] is not None]
    return row(
        "scores",
        **known,
        **_drift(time[used], residual),
        unrated=unrated,
        bias=residual.mean(),
        bias_uncertainty=_mean_uncertainty(residual),
        rmse=math.sqrt((residual**2).mean()),
        inside=ratio(sum(inside), len(inside)),
    )
