"""The hold-out test of the USGS `ratingcurve` package, which takes many seconds a fit.

    python -m benchmarks.rival_fit FILE MINUTES

adds a line of JSON to FILE for each fit, until the processor time is spent: first every river's highest
gaugings, then the folds, river by river. Run again, it goes on from there. It does not import stageflow.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np

from harness.holdout import FOLDS, real_rivers


def limits(known, new):
    """With the package's defaults: two segments, by variational inference.

    Its draws leave out a new gauging's own error, which is added here since stageflow's interval has it.
    It cannot fit stages below zero, so the datum of such a river is lowered by 2 m.
    """
    from ratingcurve.ratings import PowerLawRating

    stated = not np.isnan(known.uncertainty).all()
    sigma = known.discharge * known.uncertainty / 200 if stated else None
    rating, lift = PowerLawRating(), 2.0 * (known.stage.min() <= 0)
    rating.fit(known.stage + lift, known.discharge, sigma, progressbar=False, random_seed=1)
    draws = rating.predict_posterior(new.stage + lift, extend_idata=False, progressbar=False, random_seed=1)
    own = np.nan_to_num(new.uncertainty)[:, None] / 200
    draws = draws * np.random.default_rng(1).lognormal(0, own, draws.shape)
    return np.quantile(draws, [0.025, 0.975], axis=1)


def saved(path):
    """The fits so far, by river and by "highest" or the number of the fold."""
    lines = Path(path).read_text().splitlines() if Path(path).exists() else []
    return {(fit["river"], fit["left_out"]): fit for fit in map(json.loads, lines)}


def _seconds():
    return sum(os.times()[:4])  # with the compiler's


def main(path, minutes):
    rivers, done = real_rivers(), saved(path)
    trials = [(river, "highest", river.highest()) for river in rivers]
    trials += [(river, fold, river.fold(fold)) for river in rivers for fold in range(FOLDS)]
    for river, name, out in trials:
        if (started := _seconds()) > 60 * float(minutes):
            break
        if (river.name, name) not in done:
            lower, upper = limits(river.part(~out), river.part(out)).tolist()
            fit = {"river": river.name, "left_out": name, "lower": lower, "upper": upper}
            with Path(path).open("a") as file:
                print(json.dumps(fit | {"seconds": _seconds() - started}), file=file)


if __name__ == "__main__":
    main(*sys.argv[1:])
